"""Pickles of earlier releases look for these classes here."""

from .projection._polyhedron import Instance
from .projection._polyhedron import LinearSystem as Polyhedron
from .projection._result import ModelSize, Projection

__all__ = ["Instance", "ModelSize", "Polyhedron", "Projection"]
