"""Projection as a mixed-integer linear program, on HiGHS or SCIP. It is exact for every ``g``."""

from ._model import ProjectionModel, build_projection

__all__ = ["ProjectionModel", "build_projection"]
