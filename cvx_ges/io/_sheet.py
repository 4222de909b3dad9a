"""A file's table with its cells read, but its rows still as they came."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Indices
from .._errors import InputError
from ._model import Column, Table


def day(stamp: object) -> str:
    return str(stamp).removesuffix(" 00:00:00")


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

    def without_repeats(self, keys: pd.DataFrame, what: str) -> Indices:
        """The rows to keep, so that each key has one. A row that is repeated whole counts once."""
        again = keys.duplicated().to_numpy()
        if again.any():
            values = pd.concat(
                [keys, self.numbers.reset_index(drop=True)], axis=1, ignore_index=True
            )
            if (clashes := np.flatnonzero(again & ~values.duplicated().to_numpy())).size:
                second = int(clashes[0])
                first = int((keys == keys.iloc[second]).all(axis=1).argmax())
                raise InputError(
                    f"{self.table.place(first)} and {self.table.place(second)} have the same "
                    f"{what}, {' '.join(map(day, keys.iloc[second]))}, but other numbers; correct "
                    "or delete one"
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
