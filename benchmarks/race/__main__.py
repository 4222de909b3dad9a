"""`python -m benchmarks.race COUNT` races so many seeds, and `--seed SEED` one, with its log."""

import argparse
import json
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from queue import SimpleQueue

from ..harness import RESULTS, use_one_thread
from . import report
from .heat import Heat
from .records import Record
from .worker import Worker


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--weights", choices=["es", "graded"], default="es")
    parser.add_argument("--jobs", type=int, default=1, help="seeds that run at once")
    parser.add_argument("--cpu", action="store_true", help="compare CPU times, not wall times")
    parser.add_argument("--seed", type=int, help="only this seed, with the solver's log")
    return parser.parse_args()


def _as_finished(seeds: range, asked: argparse.Namespace) -> Iterator[Record]:
    idle: SimpleQueue[Worker] = SimpleQueue()
    for _ in range(asked.jobs):
        idle.put(Worker())

    def race(seed: int) -> Record:
        worker = idle.get()
        try:
            return Heat(worker, seed, asked.weights, asked.cpu).run()
        except Exception as error:
            error.add_note(f"at seed {seed}")
            raise
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(asked.jobs)
    try:
        for future in as_completed([pool.submit(race, seed) for seed in seeds]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _race_many(asked: argparse.Namespace) -> list[Record]:
    seeds = range(asked.first, asked.first + asked.count)
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"race-{asked.weights}-{seeds.start}-{seeds.stop - 1}.jsonl"
    print(f"Writing to {path}", flush=True)
    records = []
    with path.open("w", encoding="utf-8") as file:
        for record in _as_finished(seeds, asked):
            records.append(record)
            print(json.dumps(asdict(record)), file=file, flush=True)
            mark = "F" if record.has_failed else "."
            print(mark, end="" if len(records) % 100 else "\n", flush=True)
    print()
    return sorted(records, key=lambda record: record.seed)


def _race_one(asked: argparse.Namespace) -> Record:
    record = Heat(Worker(), asked.seed, asked.weights, asked.cpu, verbose=True).run()
    for side, run in [("ours", record.ours), ("plain", record.plain), ("arbiter", record.arbiter)]:
        for answer in run.answers if run else []:
            print(f"{side}: {answer}")
    print(report.timing(record))
    for finding in record.findings:
        print(f"{finding.kind}; {finding.detail}")
    return record


def main() -> None:
    asked = _arguments()
    use_one_thread()
    if asked.seed is None:
        records = _race_many(asked)
        print(*report.summary(records, asked.weights), sep="\n")
    else:
        records = [_race_one(asked)]
    sys.exit(1 if any(record.has_failed for record in records) else 0)


if __name__ == "__main__":
    main()
