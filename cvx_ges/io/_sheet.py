"""A file's table with its cells read, but its rows still as they came."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Indices, Mask
from .._errors import InputError
from ._model import Column, Table

_REMEDIES = {
    "date": ", name what tells such rows apart with asset_column=... or time_column=..., or keep "
    "the file's order with date_column=False",
    "asset and date": ", leave the asset out with exclude=[...], or name other keys with "
    "asset_column=... and time_column=...",
}


def day(stamp: object) -> str:
    return str(stamp).removesuffix(" 00:00:00")


def place(label: Any) -> str:
    return (
        f"on {day(label)}" if isinstance(label, pd.Timestamp) else f"in row {label + 1} of the data"
    )


@dataclass
class Sheet:
    numbers: pd.DataFrame
    words: dict[str, Column]  # the other columns
    broken: dict[str, InputError]  # columns of numbers with a bad cell, which hold only NaN
    table: Table
    notes: list[str]

    @property
    def is_dated(self) -> bool:
        return isinstance(self.numbers.index, pd.DatetimeIndex)

    def without_repeats(
        self, keys: pd.DataFrame, what: str, matters: Mask | bool = True
    ) -> Indices:
        """The rows to keep, so that each key has one. A row that is repeated whole counts once."""
        again = keys.duplicated().to_numpy()
        if (again & matters).any():
            values = pd.concat(
                [keys, self.numbers.reset_index(drop=True)], axis=1, ignore_index=True
            )
            if (clashes := np.flatnonzero(again & matters & ~values.duplicated().to_numpy())).size:
                second = int(clashes[0])
                first = int((keys == keys.iloc[second]).all(axis=1).argmax())
                remedies = _REMEDIES[what] if clashes.size > 1 or what != "date" else ""
                raise InputError(
                    f"{self.table.place(first)} and {self.table.place(second)} have the same "
                    f"{what}, {' '.join(map(day, keys.iloc[second]))}, but other numbers; correct "
                    f"or delete one{remedies}"
                )
            first_place = self.table.place(int(again.argmax()))
            self.notes.append(
                f"Counted {again.sum()} repeated row(s) once, the first on {first_place}."
            )
        return np.flatnonzero(~again)

    def in_order(self) -> pd.DataFrame:
        """The numbers on ascending dates, each once."""
        frame, index = self.numbers, self.numbers.index
        if not self.is_dated:
            return frame
        if not index.is_unique:
            frame = frame.iloc[self.without_repeats(index.to_frame(index=False), "date")]
        if not frame.index.is_monotonic_increasing:
            self.notes.append(
                "Reversed the rows, as the newest came first."
                if frame.index.is_monotonic_decreasing
                else "Sorted the rows, as their dates were out of order."
            )
            frame = frame.sort_index()
        return frame
