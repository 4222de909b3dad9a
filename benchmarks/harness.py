"""What the benchmarks share. Each table's module has a ``run()`` that returns its rows."""

import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benchmarks" / "results"
PAGE = ROOT / "docs" / "benchmarks.md"
FIGURES = ROOT / "docs" / "figures"

Row = dict[str, str]
T = TypeVar("T")

THREAD_COUNTS = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")]


def use_one_thread() -> None:
    """For this process, if NumPy is not loaded yet, and for those that it starts."""
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))


def timed(call: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The best wall time of a few calls, and the last result. Slow calls run once."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
        if times[-1] > 5:
            break
    return min(times), result


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that Python and NumPy hold during a call, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def check(condition: object, message: str) -> None:
    """A time counts only at checked accuracy."""
    if not condition:
        raise RuntimeError(f"accuracy check failed: {message}")


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def certified(result: T) -> T:
    check(result.status == "optimal" and result.gap <= 1e-6, f"not certified: {result}")
    return result


def times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.2g}x"


def race(case: str, ours: float, peer: str, theirs: float, target: float | None = None) -> Row:
    """A row that compares two times; ``target`` is the speed-up aimed for."""
    return {
        "case": case,
        "cvx_ges": duration(ours),
        "peer": peer,
        "its time": duration(theirs),
        "speed-up": times(theirs / ours),
        "target": "" if target is None else verdict(times(target), theirs >= target * ours),
    }


def within(case: str, ours: float, peer: str, theirs: float, factor: float, extra: float) -> Row:
    """A row whose target is at most ``factor`` times the peer's time, plus ``extra`` seconds."""
    limit = f"{factor:g}x" + (f" + {duration(extra)}" if extra else "")
    met = ours <= factor * theirs + extra
    return race(case, ours, peer, theirs) | {"target": verdict(limit, met)}


def side_by_side(name: str, build: Callable[..., object], rows: dict[str, Row | None]) -> Row:
    """One model's rows as one: under each heading, the speed-up and our time."""
    cells = {
        heading: f"{row['speed-up']} ({row['cvx_ges']})" if row else ""
        for heading, row in rows.items()
    }
    targets = "; ".join(f"{heading} {row['target']}" for heading, row in rows.items() if row)
    return {
        "model": f"`{name}`",
        "about": (build.__doc__ or "").rstrip("."),
        **cells,
        "target": targets,
    }
