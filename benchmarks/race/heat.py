"""One seed's race: both sides, the arbiter if they differ, and a second timing if ours is slow."""

from dataclasses import dataclass
from typing import Any

from . import verdict
from .records import Answer, Facts, Record, Run
from .worker import Worker, WorkerError

PLAIN_SECONDS = 4  # twice what the slowest models are meant to take
OUR_SECONDS = 15  # past three times plain's, so that a slow answer is not taken for none
ARBITER_SECONDS = 10
GRACE = 30  # seconds past its time limit, after which a solve has hung


@dataclass
class Heat:
    worker: Worker
    seed: int
    weights: str
    is_by_cpu: bool = False
    verbose: bool = False

    def run(self) -> Record:
        facts: Facts = self.worker.call("facts", self.seed, self.weights, patience=GRACE)
        plain = self._side("plain", PLAIN_SECONDS)
        seconds = OUR_SECONDS if plain.is_decided else PLAIN_SECONDS
        ours = self._side("ours", seconds, self.weights, self.verbose)
        record = Record(self.seed, self.weights, facts, plain, ours)
        if verdict.needs_arbiter(record):
            record.arbiter = self._side("arbiter", ARBITER_SECONDS)
        record.findings = verdict.findings(record)
        is_slow = verdict.USUAL[self.weights].used(record) > 1
        if is_slow and plain.is_decided and ours.is_decided:
            plain.seconds = min(plain.seconds, self._side("plain", PLAIN_SECONDS).seconds)
            ours.seconds = min(ours.seconds, self._side("ours", seconds, self.weights).seconds)
        return record

    def _side(self, name: str, seconds: float, *arguments: Any) -> Run:
        try:
            run: Run = self.worker.call(
                name, self.seed, seconds, *arguments, patience=seconds + GRACE
            )
        except WorkerError as error:
            return Run([Answer("error", remark=str(error))], seconds, seconds)
        if self.is_by_cpu:
            run.seconds = run.cpu_seconds
        return run
