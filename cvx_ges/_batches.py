"""A sequence of solves that each start from the last, spread over joblib's workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ._errors import GESError

T = TypeVar("T")
R = TypeVar("R")

# Batches double in size, so that short runs spread too.
_SMALLEST, _LARGEST = 4, 64


def _batches(items: Sequence[T], least: int) -> Iterator[list[T]]:
    done, least = 0, min(max(least, _SMALLEST), _LARGEST)
    while done < len(items):
        size = min(max(done, least), max(_LARGEST, 2 * least))
        yield list(items[done : (done := done + size)])


def _until_an_error(solve: Callable[[list[T]], Iterable[R]], batch: list[T]) -> list[R | GESError]:
    found: list[R | GESError] = []
    try:
        for result in solve(batch):
            found.append(result)
    except GESError as error:
        found.append(error)
    return found


def in_batches(
    solve: Callable[[list[T]], Iterable[R]], items: Sequence[T], n_jobs: int | None, least: int = 1
) -> Iterator[R]:
    """Each batch begins cold, and they depend on neither the workers nor the last item.

    So the results repeat, and so does the error, which is that of the first item to fail.
    ``least`` is the number of items that repay a cold start.
    """
    batches = list(_batches(items, least))
    if effective_n_jobs(n_jobs) == 1:
        for batch in batches:
            yield from solve(batch)
        return
    is_lazy = get_active_backend()[0].supports_return_generator
    workers = Parallel(n_jobs, return_as="generator" if is_lazy else "list")
    for found in workers(delayed(_until_an_error)(solve, batch) for batch in batches):
        for result in found:
            if isinstance(result, GESError):
                raise result
            yield result
