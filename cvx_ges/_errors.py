"""The package's errors and its warning."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class GESError(Exception):
    """Base of every error that this package raises."""


class InputError(GESError, ValueError):
    """An argument or a file cannot be used; the message names the cause."""


class DistortionError(InputError):
    """``g`` is not a distortion function."""


class NotConvexError(InputError):
    """The ordered weights decrease somewhere, so their sum is not convex."""


class ModelTooLargeError(InputError):
    """The model would pass a stated size limit."""


class InfeasibleError(InputError):
    """No point meets the constraints."""


class UnboundedError(InputError):
    """The objective improves without limit."""


class UndefinedRatioError(InputError):
    """The return-to-risk ratio has no meaningful maximum."""


class SolverError(GESError):
    """A solver failed, and no other could take over."""


class MissingExtraError(GESError, ImportError):
    """An optional dependency is not installed."""


class GESWarning(UserWarning):
    """Something worked, but probably not as the caller hoped."""


@contextmanager
def as_bad_input(describe: Callable[[BaseException], str]) -> Iterator[None]:
    """Other libraries fail on bad data with errors of any type, and Rust code with a panic."""
    try:
        yield
    except (GESError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(describe(error)) from error
