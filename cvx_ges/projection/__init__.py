"""Private: projection onto a polyhedron."""
