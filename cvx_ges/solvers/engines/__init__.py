"""The algorithms. Each takes a scaled ``Model`` and makes claims; none imports another."""
