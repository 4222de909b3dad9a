"""Calls into the peers' own environment."""

import os
import pickle
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from .harness import ROOT

PYTHON = os.environ.get("CVX_GES_PEERS", str(ROOT / ".venv-peers" / "bin" / "python"))


def call(name: str, /, **options: Any) -> tuple[float, Any]:
    """The best time and the answer of a function in peers/worker.py."""
    with tempfile.TemporaryDirectory() as folder:
        job, answer = Path(folder, "job"), Path(folder, "answer")
        job.write_bytes(pickle.dumps((name, options)))
        worker = ROOT / "benchmarks" / "peers" / "worker.py"
        subprocess.run([PYTHON, worker, job, answer], check=True, stdout=subprocess.DEVNULL)
        return pickle.loads(answer.read_bytes())
