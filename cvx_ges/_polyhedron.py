"""Pickles of earlier releases look for these classes here."""

from .projection._polyhedron import Instance, ModelSize, Polyhedron, Projection

__all__ = ["Instance", "ModelSize", "Polyhedron", "Projection"]
