"""Damage tables and model files at random. Only ``InputError`` may come out of reading them."""

import argparse
import sys
import tempfile
import traceback
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from dialects import mutated, random_table, saved
from generated_files import DAYS, bars, long

import cvx_ges as ges
from cvx_ges.io import _named
from cvx_ges.io._options import Options

QUOTES = [bars(seed, DAYS[:6]).assign(Dividends=0, change=0.0) for seed in range(3)]
TABLES = [
    QUOTES[0].to_csv(),
    long(QUOTES).to_csv(index=False),
    long(QUOTES).pivot(index="Date", columns="symbol").to_csv(),
    "ticker,side,shares,weight (%)\nAAPL,buy,10,60\nMAX,sell,5,40\nTotal,,15,100\n",
    "scenario,probability,AAPL,MAX\n1,0.25,0.01,-0.02\n2,0.75,-0.01,0.03\n",
    "Date,Time,x\n20240115,0930,1.5\n20240115,1030,2.5\n",
]
MODELS = {
    "t.lp": "Maximize\n o: x + 2 y[0]\nSubject To\n c: x + y[0] <= 4\nBounds\n x <= 3\n"
    "General\n x\nEnd\n",
    "t.mps": "NAME t\nROWS\n N o\n L c\nCOLUMNS\n x o 1 c 1\n y c 2\nRHS\n r c 4\nRANGES\n r c 2\n"
    "BOUNDS\n UP b x 3\nENDATA\n",
}
NAMES = ["AAPL", "MAX", "7"]
READERS = [
    ges.io.read_table,
    ges.io.read_returns,
    partial(ges.io.read_returns, kind="prices", skip_gaps=True, start="2000"),
    lambda path: _named.numbers_by_name(str(path), NAMES, _named.SHARES, "holdings", Options()),
    lambda path: _named.read_points(path, NAMES, Options()),
]


def try_table(seed, folder):
    rng = np.random.default_rng(seed)
    data = saved(random_table(rng).head(9), rng)[0] if seed % 2 else rng.choice(TABLES).encode()
    path = folder / "t.csv"
    path.write_bytes(mutated(data, rng))
    for read in READERS:
        with suppress(ges.InputError), warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", ges.GESWarning)
            read(path)


def try_model(seed, folder):
    name = list(MODELS)[seed % 2]
    path = folder / name
    path.write_bytes(mutated(MODELS[name].encode(), np.random.default_rng(seed)))
    with suppress(ges.InputError), warnings.catch_warnings(action="ignore"):
        ges.Polyhedron.read(path)


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--tables", type=int, default=6000)
    parser.add_argument("--models", type=int, default=600)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    options = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for attempt, count in ((try_table, options.tables), (try_model, options.models)):
            for seed in range(options.first, options.first + count):
                try:
                    attempt(seed, Path(folder))
                except Exception as error:
                    failures += 1
                    frames = traceback.extract_tb(error.__traceback__)
                    last = [frame for frame in frames if "cvx_ges" in frame.filename][-1]
                    where = f"{Path(last.filename).name}:{last.lineno}"
                    print(f"{where} {attempt.__name__} {seed}: {error!r}", flush=True)
    print(f"{failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
