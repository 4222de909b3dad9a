"""Many small linear programs that are solved again and again, each time for other right sides."""
