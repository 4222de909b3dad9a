"""Doubt about the scenarios' distribution: a Wasserstein ball, or a box of probabilities."""

from dataclasses import replace

import numpy as np

from .._checks import Array, finite_array, number
from .._errors import InputError
from ..robust._wasserstein import Wasserstein
from ._book import Book

_ROUNDING = 1e-9


class Ambiguity:
    """At most one of ``ball`` and ``box`` is set."""

    def __init__(self, book: Book) -> None:
        ball, box = book.options.get("wasserstein"), book.options.get("probability_bounds")
        self.ball: Wasserstein | None = None
        self.box: tuple[Array, Array] | None = None
        if ball is not None and box is not None:
            raise InputError("give wasserstein or probability_bounds, not both")
        if ball is not None:
            ball = ball if isinstance(ball, Wasserstein) else Wasserstein(ball)
            radius = number(ball.radius, "the Wasserstein radius", 0.0)
            self.ball = replace(ball, radius=radius) if radius else None
        if box is not None:
            book.require_in_memory("probability_bounds")
            if not isinstance(box, tuple | list) or len(box) != 2:
                raise InputError("probability_bounds must be a pair (lower, upper)")
            low, high = (
                finite_array(book.data.by_row(side, "probability_bounds"), "probability_bounds")
                for side in box
            )
            self.box, p = (low, high), book.probabilities
            fits = {low.shape, high.shape} <= {(), (book.data.rows,)}
            if (
                p is not None
                and fits
                and np.any((p < low * (1 - _ROUNDING)) | (p > high * (1 + _ROUNDING)))
            ):
                raise InputError("the probabilities lie outside probability_bounds")
