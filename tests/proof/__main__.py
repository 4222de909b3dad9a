"""Audit a range of seeds. Fails if any answer is false, or too many are undecided."""

import argparse
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context

from .audit import FAMILIES, VERDICTS, audit_all, audit_family

MOST_UNDECIDED = 0.001  # as a share of the cases that have a reference


def records(seeds, jobs, family):
    audit = partial(audit_family, family) if family else audit_all
    if jobs == 1:
        yield from chain.from_iterable(map(audit, seeds))
        return
    # A forked child would inherit the solvers' thread pools without their threads.
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        yield from chain.from_iterable(pool.map(audit, seeds, chunksize=10))


def print_table(rows):
    print(" " * 12 + "".join(f"{verdict:>14}" for verdict in VERDICTS))
    for name, counts in rows.items():
        print(f"{name:<12}" + "".join(f"{counts[verdict]:>14}" for verdict in VERDICTS))


def main():
    parser = argparse.ArgumentParser(prog="python -m proof", description=__doc__)
    parser.add_argument("count", type=int, help="how many seeds to run")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use")
    parser.add_argument("--family", choices=FAMILIES, help="only this family, on every seed")
    options = parser.parse_args()
    if options.count < 1 or options.jobs < 1 or options.first < 0:
        parser.error("count and --jobs must be positive, and --first not negative")

    began, total, by_disguise = time.perf_counter(), Counter(), defaultdict(Counter)
    seeds = range(options.first, options.first + options.count)
    for record in records(seeds, options.jobs, options.family):
        total[record.verdict] += 1
        for disguise in record.disguises or ["undisguised"]:
            by_disguise[disguise][record.verdict] += 1
        if record.verdict in ("false", "undecided"):
            print(record, flush=True)

    print_table({**dict(sorted(by_disguise.items())), "all cases": total})
    undecided = total["undecided"] / max(1, total.total() - total["no reference"])
    seconds = time.perf_counter() - began
    print(f"{total['false']} false, {undecided:.2%} undecided, in {seconds:.0f} s")
    return int(total["false"] > 0 or undecided > MOST_UNDECIDED)


if __name__ == "__main__":
    sys.exit(main())
