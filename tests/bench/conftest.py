import pytest

from cvx_ges.bench._attempt import attempt
from cvx_ges.bench._pool import Pool


@pytest.fixture
def in_process(monkeypatch):
    """Spares the start of a worker where the test is not about it. Lists the runs made."""
    made = []

    def answers(_, jobs):
        for key, _, job in jobs:
            made.append(key)
            yield key, attempt(job, lambda: None)

    monkeypatch.setattr(Pool, "answers", answers)
    return made
