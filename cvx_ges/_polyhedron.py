"""Pickles of earlier releases look for these classes here."""

from .projection._polyhedron import Instance, ModelSize, Projection
from .projection._polyhedron import LinearSystem as Polyhedron

__all__ = ["Instance", "ModelSize", "Polyhedron", "Projection"]
