"""The generalized-ES detector, on a whole series and one value at a time."""

import math
import warnings
from bisect import bisect_left, insort
from collections import deque
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import Array, count, real_array
from .._errors import GESWarning, InputError
from .._weights import weights
from ..distortions._base import DistortionLike
from ._frames import Missing, Verdicts, gap_error, judge_each, ratio, skips_gaps
from ._rolling import TailMean, rolling_tail_mean
from ._rounding import is_rounding, may_be_rounding, settled

_LONGEST_LOOKBACK = 10_000_000  # a weight is computed for each place in the window


def _tail_mean(alpha: float, g: DistortionLike, lookback: int) -> tuple[TailMean, list[str]]:
    """The threshold's formula, and a note if it is only the maximum."""
    mean = TailMean(weights(lookback, alpha, g))
    if mean.size > 1:
        return mean, []
    note = (
        f"At this alpha and g, the largest of the {lookback} past values has all the weight: "
        "the threshold is their rolling maximum."
    )
    if alpha < 1 and lookback > 1:  # otherwise it is what the caller asked for
        warnings.warn(note, GESWarning, stacklevel=3)
    return mean, [note]


def detect(
    series: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    lookback: int = 29,
    *,
    missing: Missing = "raise",
) -> pd.DataFrame:
    """Flag each value whose size exceeds the generalized-ES norm of the values before it.

    Parameters
    ----------
    series : array, Series or DataFrame
        Oldest first. Each column of a DataFrame or of a 2-D array is a series of its own,
        and so is each name in an index of (date, name).
    alpha : float
        The confidence level, from 0 to 1.
    g : distortion, callable or name, optional
        Any distortion, convex or not. The default gives plain ES.
    lookback : int
        How many earlier values a window holds, at most 10,000,000.
        The paper's width of 30 is 29 here.
    missing : {"raise", "skip"}
        What a NaN or an infinity does. A skipped value is not scored and enters no window, so
        a window is always the last ``lookback`` finite values.

    Returns
    -------
    DataFrame
        On the index of ``series``: ``value``, ``threshold``, ``score`` (``abs(value) /
        threshold``) and ``flag`` (``abs(value) > threshold``). Rows of the warm-up have NaN for
        threshold and score, and no flag. A threshold that is passed by rounding alone is raised
        to the value. For many series the columns are (series, field).
        ``attrs`` holds ``notes``, ``skipped``, ``rolling_maximum``, ``method`` and ``band``.

    Raises
    ------
    InputError
        If a value is not finite and ``missing`` is "raise", or the dates do not ascend.

    Warns
    -----
    GESWarning
        If the settings reduce to a rolling maximum, or a series is too short to be scored.

    Examples
    --------
    >>> detect([1, -2, 3, 2, -9], 0.5, lookback=4).tail(1)
       value  threshold  score  flag
    4   -9.0        2.5    3.6  True
    """
    lookback = count(lookback, "lookback", most=_LONGEST_LOOKBACK)
    mean, notes = _tail_mean(alpha, g, lookback)

    def judge(values: Array) -> Verdicts:
        sizes = np.abs(values)
        threshold, scored = rolling_tail_mean(sizes[:-1], lookback, mean), sizes[lookback:]
        threshold = settled(threshold, scored, scored > threshold)
        return Verdicts(threshold, ratio(scored, threshold), scored > threshold)

    frame = judge_each(
        series, lookback, missing, judge, method="generalized ES", band="symmetric", notes=notes
    )
    frame.attrs["rolling_maximum"] = mean.size == 1
    return frame


class Observation(NamedTuple):
    """One row of ``detect``, as ``StreamingDetector.update`` returns it."""

    value: float
    threshold: float
    score: float
    flag: bool


class StreamingDetector:
    """``detect`` for values that arrive one at a time, with the same results to the last bit.

    The parameters are those of ``detect``. Memory is that of one window.

    Attributes
    ----------
    skipped : int
        How many values ``missing="skip"`` has left out so far.
    rolling_maximum : bool
        Whether the threshold is just the window's largest absolute value.

    Examples
    --------
    >>> detector = StreamingDetector(0.5, lookback=4)
    >>> [detector.update(value).flag for value in [1, -2, 3, 2, -9]]
    [False, False, False, False, True]
    """

    def __init__(
        self,
        alpha: float,
        g: DistortionLike = None,
        lookback: int = 29,
        *,
        missing: Missing = "raise",
    ) -> None:
        self._lookback = count(lookback, "lookback", most=_LONGEST_LOOKBACK)
        self._skip = skips_gaps(missing)
        self._mean, _ = _tail_mean(alpha, g, self._lookback)
        self._by_age: deque[float] = deque()
        self._by_size: list[float] = []
        self._threshold = math.nan
        self._seen = 0
        self.skipped = 0
        self.rolling_maximum = self._mean.size == 1

    def update(self, value: float) -> Observation:
        """Judge ``value`` by the values before it, then add it to the window.

        Raises
        ------
        InputError
            If it is not a number, or is not finite and ``missing`` is "raise". The detector is
            then as it was before the call.
        """
        value = _scalar(value)
        if not math.isfinite(value):
            if not self._skip:
                raise gap_error("the stream", value, f"index {self._seen}")
            self.skipped += 1
            return Observation(value, math.nan, math.nan, False)
        size, threshold = abs(value), self._threshold
        self._admit(size)
        if size > threshold and may_be_rounding(size - threshold, size):
            threshold = size if is_rounding(np.array([size]), np.array([threshold])) else threshold
        score = size / threshold if threshold else (math.inf if size else 0.0)
        return Observation(value, threshold, score, size > threshold)

    def _admit(self, size: float) -> None:
        self._seen += 1
        self._by_age.append(size)
        insort(self._by_size, size)
        if self._seen < self._lookback:
            return
        k = self._mean.size
        if self._seen > self._lookback:
            oldest = self._by_age.popleft()
            del self._by_size[bisect_left(self._by_size, oldest)]
            if max(size, oldest) < self._by_size[-k]:  # the tail is as it was
                return
        self._threshold = float(self._mean(np.array([self._by_size[-k:]]))[0])


def _scalar(value: object) -> float:
    if isinstance(value, float):
        return float(value)
    if value is None or value is pd.NA:
        return math.nan
    array = real_array(value, "value")
    if array.ndim:
        raise InputError(f"update takes one number, got shape {array.shape}")
    return float(array)
