"""Pickles of versions 1 and 2 look for these classes here."""

from cvx_ges.projection._polyhedron import Instance
from cvx_ges.projection._polyhedron import LinearSystem as Polyhedron
from cvx_ges.projection._result import ModelSize, Projection

__all__ = ["Instance", "ModelSize", "Polyhedron", "Projection"]
