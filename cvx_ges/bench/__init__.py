"""Private: the comparison of formulations behind ``cvx-ges bench``."""
