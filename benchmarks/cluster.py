"""A matrix several times larger than the workers' memory, read from disk on every trip."""

import logging
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import cvx_ges as ges

from .data import market
from .harness import Row, certified, check, duration, timed, times, verdict

BLOCKS, HEIGHT, ASSETS = 100, 100_000, 40
LEVELS = 0.95, 0.0
WORKERS, LIMIT = 2, 400_000_000


def _lazy(path: Path, block: int) -> da.Array:
    def read() -> np.ndarray:
        with path.with_suffix(".reads").open("a") as log:
            log.write(".")
        return np.load(path, mmap_mode="r")[block * HEIGHT : (block + 1) * HEIGHT]

    return da.from_delayed(dask.delayed(read, pure=False)(), (HEIGHT, ASSETS), float)


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "returns.npy")
        matrix = np.lib.format.open_memmap(path, "w+", float, (BLOCKS * HEIGHT, ASSETS))
        for block in range(BLOCKS):
            matrix[block * HEIGHT : (block + 1) * HEIGHT] = market(HEIGHT, ASSETS, block)
        matrix.flush()

        def solved(returns: object) -> list[tuple[float, float, float]]:
            """For each level: the seconds, the risk, and how often the matrix was read."""
            found, log = [], path.with_suffix(".reads")
            for alpha in LEVELS:
                log.write_text("")
                seconds, result = timed(
                    partial(ges.portfolio.optimize, returns, alpha, "power:2"), 1
                )
                found.append((seconds, certified(result).risk, len(log.read_text()) / BLOCKS))
            return found

        results = {"in memory": solved(np.array(matrix))}
        with mock.patch("cvx_ges.portfolio._streamed._MEMORY_SHARE", 0):
            results["a memmap, as if too large for memory"] = solved(matrix)
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        settings["silence_logs"] = logging.ERROR
        with (
            LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **settings) as nodes,
            Client(nodes),
        ):
            name = f"on Dask, {WORKERS} workers of {LIMIT / 1e6:.0f} MB"
            results[name] = solved(da.concatenate([_lazy(path, i) for i in range(BLOCKS)]))
    rows = []
    for where, found in results.items():
        for alpha, (seconds, risk, reads), base in zip(
            LEVELS, found, results["in memory"], strict=True
        ):
            check(abs(risk / base[1] - 1) <= 1e-6, "the same risk")
            rows.append(
                {
                    "the matrix is": where,
                    "alpha": f"{alpha:g}",
                    "time": duration(seconds),
                    "speed-up over memory": times(base[0] / seconds),
                    "reads": f"{reads:.0f}" if reads else "",
                    "target": verdict("25 reads", reads <= 25) if reads else "",
                }
            )
    return rows
