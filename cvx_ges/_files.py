"""Reading a file up to a limit on its size, and writing one whole or not at all."""

import io
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any

from ._errors import InputError, as_bad_input

MAX_BYTES = 500_000_000  # of a file, and of an archive or a workbook once unpacked
_CHUNK = 1 << 24
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"\xfd7zXZ": "lzma", rb"BZh\d1AY": "bz2"}


class NotText(InputError):
    """So that a caller who takes an encoding can ask for one."""


def refuse_past(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"it holds more than the limit of {limit:,} {unit}")


def within_limit(stream: Any, unit: str, spent: int = 0) -> bytes:
    """A pipe has no size, and an archive may lie about its own."""
    chunks = []
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        spent += len(chunk)
        refuse_past(spent, MAX_BYTES, unit)
    return b"".join(chunks)


def contents(path: str | os.PathLike[str]) -> bytes:
    """An error's message leaves the path to the caller."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            refuse_past(size, MAX_BYTES, "bytes")
            return file.read(size) if size else within_limit(file, "bytes")
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from error


def decompressed(data: bytes) -> bytes:
    """What a gzip, xz or bzip2 file holds. Any other is returned as it is."""
    for start, module in _COMPRESSIONS.items():
        if re.match(start, data):
            with as_bad_input(lambda error: f"it is not a readable compressed file ({error})"):
                return within_limit(import_module(module).open(io.BytesIO(data)), "bytes unpacked")
    return data


def decoded(data: bytes, encoding: str | None = None) -> str:
    """The text, with one kind of line end."""
    from charset_normalizer import from_bytes

    if encoding is None:
        # Left to choose among all code pages, the library confuses those of short texts. So it only
        # says which of these fit, and the first is taken.
        usual = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]
        fits = from_bytes(data, cp_isolation=usual, threshold=inf, preemptive_behaviour=False)
        text = str(min(fits, key=lambda fit: usual.index(fit.encoding), default="\0"))
    else:
        try:
            text = data.decode(encoding).removeprefix("\ufeff")
        except (UnicodeError, LookupError) as error:
            raise InputError(f"it is not text in the encoding {encoding!r}") from error
    if "\0" in text:
        raise NotText("it is not text in UTF-8, UTF-16, UTF-32 or Windows-1252")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes ``path`` on success."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        scratch.touch()
        if target.exists():  # before it holds anything that those permissions would hide
            scratch.chmod(target.stat().st_mode | stat.S_IWUSR)
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if scratch.exists():
            scratch.unlink()
