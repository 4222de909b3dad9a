"""From a path to the bytes of the files that it holds."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from .._errors import InputError
from .._files import contents, within_limit
from ._binary import opened_archive, reading

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma, b"BZh9": bz2}
_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".parquet",
    ".gz",
    ".xz",
    ".bz2",
    ".zip",
}
_NO_TABLES = {".md", ".pdf", ".html", ".htm", ".json", ".xml", ".png", ".jpg", ".doc", ".docx"}


class Member(NamedTuple):
    path: str  # as a message shows it
    data: bytes

    @property
    def name(self) -> str:
        """Without folders or the suffixes of formats, so that BRK.B.csv.gz is BRK.B."""
        name = PurePosixPath(self.path.replace("\\", "/"))
        while name.suffix.lower() in _SUFFIXES:
            name = name.with_suffix("")
        return name.name


@contextmanager
def blamed_on(path: Any) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, got {type(path).__name__}")
    try:
        with reading("table"):
            yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


def _is_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    about = (
        path.stem.lower() in ("readme", "license", "licence") or path.suffix.lower() in _NO_TABLES
    )
    return not (member.is_dir() or hidden or about)


def unpacked(path: str | os.PathLike[str]) -> list[Member]:
    data = contents(path := os.fspath(path))
    for start, module in _COMPRESSED.items():
        if data.startswith(start):
            with reading("compressed file"):
                return [Member(path, within_limit(module.open(io.BytesIO(data)), "bytes unpacked"))]
    if not data.startswith(b"PK\x03\x04"):
        return [Member(path, data)]
    with reading("xlsx workbook or zip archive"):
        archive, members = opened_archive(data), list[Member]()
        if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
            return [Member(path, data)]  # an office document
        for member in filter(_is_table, archive.infolist()):
            spent = sum(len(other.data) for other in members)
            own = within_limit(archive.open(member), "bytes unpacked", spent)
            members.append(Member(f"{path}/{member.filename}", own))
    if not members:
        raise InputError("it is an archive that holds no table")
    return members
