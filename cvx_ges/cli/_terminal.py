"""Text on its way to a terminal."""

import re
import shlex
from typing import Any

import click

from .._options_text import as_keyword


def as_flag(name: str, value: Any) -> str:
    """An option of the library, as the running command spells it."""
    context = click.get_current_context(silent=True)
    for flag in context.command.params if context else ():
        if flag.name != name or not isinstance(flag, click.Option):
            continue
        if flag.is_flag:
            return (
                flag.secondary_opts[0] if value is False and flag.secondary_opts else flag.opts[0]
            )
        if value is ...:
            return flag.opts[0]
        return f"{flag.opts[0]} {'none' if value is False else shlex.quote(str(value))}"
    return as_keyword(name, value)


def printable(text: str) -> str:
    """Control characters from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
