"""``cvx-ges sample``: a file of generated prices to try the other commands on."""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from .._errors import InputError
from .._files import replacing

_DAYS = 1000
# For each asset: its daily mean, its exposure to the market, and its own noise.
_ASSETS = {
    "Bonds": (1e-4, -0.05, 0.0035),
    "Gold": (2e-4, 0.0, 0.007),
    "Utilities": (3e-4, 0.5, 0.005),
    "Banks": (4e-4, 1.1, 0.007),
    "Software": (6e-4, 1.3, 0.009),
    "Energy": (4e-4, 0.9, 0.011),
}


def run(file: str) -> None:
    rng, (means, exposures, noise) = np.random.default_rng(0), np.transpose(list(_ASSETS.values()))
    market, own = rng.standard_t(4, (_DAYS, 1)), rng.standard_t(5, (_DAYS, means.size))
    prices = 100 * np.cumprod(1 + means + 0.006 * market * exposures + own * noise, axis=0)
    table = pd.DataFrame(
        prices, pd.bdate_range("2021-01-04", periods=_DAYS, name="Date"), list(_ASSETS)
    )
    text = "# Generated prices of made-up assets\n" + table.to_csv(
        float_format="%.2f", lineterminator="\n"
    )
    if Path(file).exists() and Path(file).read_bytes() != text.encode():
        raise InputError(f"{file} exists already; choose another name")
    with replacing(file) as scratch:
        scratch.write_bytes(text.encode())
    click.echo(f"Wrote {file}: generated prices of {means.size} assets on {_DAYS:,} days.")
