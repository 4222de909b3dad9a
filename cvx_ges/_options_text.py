"""How a message names an option: as a keyword in Python, and as a flag on the command line."""

import json
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any


def as_keyword(name: str, value: Any) -> str:
    if isinstance(value, str):
        return f"{name}={json.dumps(value)}"
    return f"{name}={'...' if value is ... else value}"


# The command line sets its own for as long as a command runs.
SPELLING: ContextVar[Callable[[str, Any], str]] = ContextVar("spelling", default=as_keyword)


def option(name: str, value: Any = ...) -> str:
    """The option as the caller would write it. Without a ``value``, that is left to them."""
    return SPELLING.get()(name, value)


def either(name: str, *values: Any) -> str:
    return " or ".join(option(name, value) for value in values)
