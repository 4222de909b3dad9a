"""A matrix several times larger than the workers' memory, read from disk in every round."""

import logging
import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import cvx_ges as ges

from .data import market
from .harness import Row, certified, check, duration, timed

BLOCKS, HEIGHT, ASSETS = 100, 100_000, 40
WORKERS, LIMIT = 2, 400_000_000


def _lazy(path: Path, block: int) -> da.Array:
    def read() -> np.ndarray:
        return np.load(path, mmap_mode="r")[block * HEIGHT : (block + 1) * HEIGHT]

    return da.from_delayed(dask.delayed(read, pure=False)(), (HEIGHT, ASSETS), float)


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "returns.npy")
        matrix = np.lib.format.open_memmap(path, "w+", float, (BLOCKS * HEIGHT, ASSETS))
        for block in range(BLOCKS):
            matrix[block * HEIGHT : (block + 1) * HEIGHT] = market(HEIGHT, ASSETS, block)
        matrix.flush()

        def solved(returns: object) -> tuple[float, ges.portfolio.Portfolio]:
            return timed(lambda: certified(ges.portfolio.optimize(returns, 0.95, "power:2")), 1)

        results = {"in memory": solved(np.array(matrix)), "numpy.memmap": solved(matrix)}
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        settings["silence_logs"] = logging.ERROR
        with (
            LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **settings) as nodes,
            Client(nodes),
        ):
            share = matrix.nbytes / (WORKERS * LIMIT)
            name = (
                f"Dask, {WORKERS} workers of {LIMIT / 1e6:.0f} MB (the matrix is {share:g}x both)"
            )
            results[name] = solved(da.concatenate([_lazy(path, i) for i in range(BLOCKS)]))
    base, expected = results["in memory"]
    check(all(abs(r.risk / expected.risk - 1) <= 1e-6 for _, r in results.values()), "same risk")
    return [
        {
            "the matrix is": where,
            "time": duration(seconds),
            "against memory": f"{seconds / base:.1f}x",
        }
        for where, (seconds, _) in results.items()
    ]
