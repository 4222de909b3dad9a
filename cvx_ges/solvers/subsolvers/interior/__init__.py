"""An interior-point method for programs whose Newton system has a small dense core."""
