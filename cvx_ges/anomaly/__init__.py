"""Point anomalies in time series: the generalized-ES detector and the paper's three baselines."""

from ._baselines import isolation_forest, modified_z, peaks_over_threshold
from ._detect import Observation, StreamingDetector, detect
from ._overlap import overlap

__all__ = [
    "Observation",
    "StreamingDetector",
    "detect",
    "isolation_forest",
    "modified_z",
    "overlap",
    "peaks_over_threshold",
]
