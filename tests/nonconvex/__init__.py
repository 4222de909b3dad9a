"""Tests of the non-convex atoms."""
