"""``cvx-ges allocate``."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..io._named import LOTS, SHARES, WEIGHTS, numbers_by_name
from ..io._names import place
from ..portfolio import allocate
from . import _inputs
from ._model import TRADING, by_asset
from ._report import Destination, Report

_BY_ASSET = {"lots": LOTS, "holdings": SHARES, **TRADING}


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
    texts = {name: rest.pop(name) for name in _BY_ASSET}
    side_files = _inputs.files_among(weights, *texts.values())
    destination = Destination([*files, *side_files], as_json, output, None)
    data = _inputs.history(files, rest | {"kind": "prices"}, side_files=side_files, as_traded=True)
    names = list(data.values)
    reading = _inputs.side_options(rest)
    wanted = numbers_by_name(weights, names, WEIGHTS, "weights", reading)
    options = by_asset(texts, _BY_ASSET, names, reading)
    prices = data.last_prices(skip_gaps, needed=wanted.index[wanted != 0])
    found = allocate(wanted, prices, cash, time_limit=time_limit, **options)
    book = {"wanted": wanted, "weight": found.weights, "shares": found.shares}
    book = pd.DataFrame(book).reindex(names).fillna(0).query("wanted != 0 or shares != 0")
    facts = {
        "prices": place(prices.name),
        "cash": cash,
        **{k: v for k, v in texts.items() if v is not None},
    }
    facts |= {"cash_left": found.cash, "fees": float(found.trades["fee"].sum())}
    facts |= {"distance": found.distance, "status": found.status, "gap": float(f"{found.gap:.2g}")}
    notes = data.notes
    if found.status != "optimal":
        notes.append(
            f"No allocation has a distance under {found.bound:.6g}; --time-limit searches longer."
        )
    details = {"positions": book.to_dict("index")}
    destination.deliver(
        Report(facts, found.trades.reset_index(), lambda _: None, notes, details=details)
    )
