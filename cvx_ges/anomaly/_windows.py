"""Fitting a model to every window, in batches that may run in parallel."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._batches import in_parallel
from .._checks import Array
from .._errors import InputError


def job_count(n_jobs: int | None) -> int:
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, got {n_jobs!r}")
    return int(n_jobs)


def fit_windows(
    fit: Callable[[Array], Array],
    values: Array,
    width: int,
    *,
    batch: int,
    n_jobs: int,
    progress: bool | None,
    title: str,
) -> Array:
    """Stack what ``fit`` returns for batches of windows, one window to a row."""
    from joblib import delayed  # slow to import, and detect needs neither
    from tqdm import tqdm

    windows = sliding_window_view(values, width)
    tasks = (delayed(fit)(windows[i : i + batch]) for i in range(0, len(windows), batch))
    hidden = None if progress is None else not progress
    results = []
    with tqdm(total=len(windows), desc=title, unit="window", disable=hidden, leave=False) as bar:
        for result in in_parallel(tasks, n_jobs):
            results.append(result)
            bar.update(len(result))
    return np.concatenate(results)
