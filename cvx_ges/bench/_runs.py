"""What a comparison returns."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import number
from .._errors import GESWarning, InputError
from .._labels import some
from . import _plots, _status
from ._store import as_table, events
from ._verdict import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Runs:
    """The result of `compare`. A run has solved its instance if its status is "optimal".

    Each plot draws on ``ax``, or on a new figure, and returns the Axes.

    Attributes
    ----------
    table : DataFrame
        A row for each run: ``instance``, ``method``, ``status``, ``seconds``, ``distance``,
        ``bound``, ``n``; ``build_seconds``, ``best_seconds``, ``proof_seconds``; ``root_bound``,
        ``nodes``; the model's ``variables``, ``binaries``, ``rows`` and ``nonzeros``;
        ``violation``, ``message`` and ``versions``.
    """

    def __init__(self, _rows: list[Row], _time_limit: float) -> None:
        self.table, self._time_limit = as_table(_rows), _time_limit
        self._events = {(row["instance"], row["method"]): events(row) for row in _rows}

    def __repr__(self) -> str:
        counts = self.table["status"].value_counts()
        return f"<Runs: {', '.join(f'{count:,} {status}' for status, count in counts.items())}>"

    def _solved_seconds(self) -> pd.DataFrame:
        """Instances by methods, with NaN where unsolved."""
        table = self.table
        if table["bound"].isna().all() and (table["status"] == _status.FEASIBLE).any():
            warnings.warn(
                "No method proved a bound, and without one a function's point does not count as "
                "solved; add the method 'auto'.",
                GESWarning,
                stacklevel=3,
            )
        solved = table.assign(seconds=table["seconds"].where(table["status"] == _status.OPTIMAL))
        wide = solved.pivot(index="instance", columns="method", values="seconds")
        return wide[list(table["method"].unique())]

    def summary(self, shift: float = 10.0) -> pd.DataFrame:
        """A row for each method: ``solved``, ``shifted_mean``, and a count of each other status.

        ``shifted_mean`` is ``exp(mean(log(seconds + shift))) - shift``, where a run that is not
        solved counts as the time limit. ``relative`` is that over the least of them.
        """
        shift, seconds = number(shift, "shift", 0.0), self._solved_seconds()
        means = np.exp(np.log(seconds.fillna(self._time_limit) + shift).mean()) - shift
        columns = {"solved": seconds.count(), "instances": len(seconds), "shifted_mean": means}
        others = pd.crosstab(self.table["method"], self.table["status"])
        others = others.drop(columns=_status.OPTIMAL, errors="ignore").rename_axis(columns=None)
        return pd.DataFrame({**columns, "relative": means / means.min()}).join(others)

    def plot_profile(self, ax: "Axes | None" = None) -> "Axes":
        """The share of instances that each method solves within a factor of the quickest."""
        return _plots.profile(self._solved_seconds(), ax)

    def plot_times(self, ax: "Axes | None" = None) -> "Axes":
        """The median time of the solved runs against n. A cross marks a size with a time-out."""
        return _plots.times(self.table, self._time_limit, ax)

    def plot_bounds(self, instance: Any, ax: "Axes | None" = None) -> "Axes":
        """Each method's best distance and bound against time, on one instance."""
        own = {method: e for (name, method), e in self._events.items() if name == str(instance)}
        if not own:
            known = some(list(self.table["instance"].unique()))
            raise InputError(f"there is no instance {instance!r}; the names are {known}")
        return _plots.bounds(str(instance), own, ax)
