"""What trading costs, which may differ between buying and selling."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._errors import InputError
from ._scenarios import Scenarios

NAMES = ("costs", "buy_costs", "sell_costs")


class Fees(NamedTuple):
    """For each unit traded, by asset."""

    buy: Array
    sell: Array

    def any(self) -> bool:
        return bool(self.buy.any() or self.sell.any())

    def on(self, trades: Array) -> Array:
        return np.where(trades > 0, self.buy, -self.sell) * trades


def has_fees(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) is not None for name in NAMES)


def read_fees(data: Scenarios, options: Mapping[str, Any]) -> Fees:
    given = {n: data.finite_by_asset(options[n], n) for n in NAMES if options.get(n) is not None}
    if "costs" in given and len(given) > 1:
        raise InputError(
            "costs are for buying and selling alike, so they cannot go with buy_costs or "
            "sell_costs; add them to each of those"
        )
    for name, fees in given.items():
        if fees.min() < 0:
            raise InputError(f"{name} must not be negative")
    both = given.get("costs", np.zeros(data.width))
    return Fees(given.get("buy_costs", both), given.get("sell_costs", both))
