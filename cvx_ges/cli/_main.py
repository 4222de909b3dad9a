"""The entry point: every failure becomes one line and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence

import click

from .._errors import GESError, GESWarning
from .._options_text import SPELLING
from ._commands import cli
from ._terminal import as_flag, printable


def _fail(message: str, code: int) -> int:
    click.echo(f"cvx-ges: error: {printable(' '.join(message.split()))}", err=True)
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line; returns 0, or 1 for bad input, 2 for bad usage, 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack a letter of some column's name
            stream.reconfigure(errors="backslashreplace")
    before = SPELLING.set(as_flag)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GESWarning)  # reports carry these as notes
            return cli.main(arguments, "cvx-ges", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except GESError as error:
        return _fail(str(error), 1)
    except click.Abort:
        return _fail("interrupted", 130)
    except Exception as error:
        if os.environ.get("CVX_GES_TRACEBACK"):
            raise
        return _fail(f"{type(error).__name__}: {error} (CVX_GES_TRACEBACK=1 shows where)", 1)
    finally:
        SPELLING.reset(before)
