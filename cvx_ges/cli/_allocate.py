"""``cvx-ges allocate``."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import InputError
from ..io._history import place
from ..portfolio import allocate
from . import _books, _tables
from ._model import trading
from ._report import Destination, Report

_BY_ASSET = {"lots": "lot", "holdings": "shares"}


def run(
    files: Sequence[str],
    weights: str,
    cash: float,
    time_limit: float | None,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    **rest: Any,
) -> None:
    texts = {
        name: rest.pop(name)
        for name in (*_BY_ASSET, "costs", "buy_costs", "sell_costs", "market_values")
    }
    destination = Destination(
        [*files, *_books.files_among(weights, *texts.values())], as_json, output, None
    )
    data = _tables.history(files, rest | {"kind": "prices"})
    names, last = list(data.values), data.values.index[-1]
    wanted, options = _books.by_asset(weights, names, "--weights", "weight"), trading(texts, names)
    for name, column in _BY_ASSET.items():
        if texts[name] is not None:
            options[name] = _books.one_or_by_asset(texts[name], names, f"--{name}", column)
    prices = (data.values.ffill() if skip_gaps else data.values).iloc[-1]
    if stale := [name for name in wanted.index[wanted != 0] if pd.isna(prices[name])]:
        raise InputError(f"{stale[0]!r} has no price {place(last)}; --skip-gaps takes its latest")
    found = allocate(wanted, prices, cash, time_limit=time_limit, **options)
    book = {"wanted": wanted, "weight": found.weights, "shares": found.shares}
    book = pd.DataFrame(book).reindex(names).fillna(0).query("wanted != 0 or shares != 0")
    facts = {
        "prices": place(last),
        "cash": cash,
        **{k: v for k, v in texts.items() if v is not None},
    }
    facts |= {"cash_left": found.cash, "fees": float(found.trades["fee"].sum())}
    facts |= {"distance": found.distance, "status": found.status, "gap": float(f"{found.gap:.2g}")}
    notes = [*data.notes, "The distance is the sum of the absolute differences from the weights."]
    if found.status != "optimal":
        notes.append(
            f"No allocation has a distance under {found.bound:.6g}; --time-limit searches longer."
        )
    details = {"positions": book.to_dict("index")}
    destination.deliver(
        Report(facts, found.trades.reset_index(), lambda _: None, notes, details=details)
    )
