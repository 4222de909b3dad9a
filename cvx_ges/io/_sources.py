"""From a path to the tables that it holds, in whatever format."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import pandas as pd

from .. import _files
from .._errors import InputError, as_bad_input
from .._extras import require
from .._options_text import option
from . import _table
from ._body import text_table
from ._names import shown
from ._options import Options
from ._table import Table, stored_table
from ._workbook import workbook_table

_ZIP = b"PK\x03\x04"
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|xlsm|parquet|gz|xz|bz2|zip))+$", re.I)
_NO_TABLE = re.compile(  # in an archive
    r"(^|/)(\.|__MACOSX|(readme|licen[sc]e)(\.\w+)?$)|(/|\.(md|pdf|html?|json|xml|png|jpg|docx?))$",
    re.I,
)
_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an old or password-protected Excel file; save it as xlsx or CSV",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc", b"Rar!"): "compressed; unpack it first",
    (b"%PDF",): "a PDF, not a table",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML, not a table",
    (b"[{", b"[[", b"[\n"): "JSON or a printed array, not a table",
}


class Source(NamedTuple):
    path: str  # as a message shows it
    data: bytes

    @property
    def name(self) -> str:
        """Without folders or the suffixes of formats, so that BRK.B.csv.gz is BRK.B."""
        return _SUFFIXES.sub("", PurePosixPath(self.path.replace("\\", "/")).name)


@contextmanager
def blamed_on(path: Any) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, got {type(path).__name__}")
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


def _unless_damaged(kind: str) -> AbstractContextManager[None]:
    return as_bad_input(lambda error: f"it is not a readable {kind} ({shown(str(error))})")


def _opened(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    _files.refuse_past(size, _files.MAX_BYTES, "bytes unpacked")
    return archive


def sources_in(path: Any) -> list[Source]:
    """The file itself, or the members of a zip archive."""
    with blamed_on(path), _unless_damaged("workbook or zip archive"):
        path = os.fspath(path)
        data = _files.decompressed(_files.contents(path))
        names = _opened(data).namelist() if data.startswith(_ZIP) else None
        if names is None or "[Content_Types].xml" in names or "mimetype" in names:
            return [Source(path, data)]
        archive = _opened(data)
        tables = [name for name in names if not _NO_TABLE.search(name)]
        if not tables:
            raise InputError("it is an archive that holds no table")
        return [Source(f"{path}/{name}", archive.read(name)) for name in tables]


def _parquet(data: bytes) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "files")
    with _unless_damaged("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        cells = file.metadata.num_rows * file.metadata.num_columns
        _files.refuse_past(cells, _table.MAX_CELLS, "cells")
        return file.read().to_pandas(date_as_object=False)


def _report(text: str) -> pd.DataFrame:
    """The table of a command's JSON output. Of an allocation, that is what is held afterwards."""
    with _unless_damaged("table, nor the JSON output of a command"):
        report = json.loads(text)
        if "positions" in report:
            return pd.DataFrame.from_dict(report["positions"], "index").rename_axis("asset")
        return pd.DataFrame(report["rows"])


def table_of(source: Source, options: Options) -> Table:
    data = source.data
    if data.startswith(_ZIP):
        with _unless_damaged("xlsx workbook"):
            return workbook_table(_opened(data), data, options)
    if options.sheet is not None and not options.is_shared:
        raise InputError(f"it is no workbook, so it has no sheet {shown(options.sheet)}")
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return stored_table(_parquet(data), options)
    for starts, description in _OTHER_FORMATS.items():
        if data[:100].lstrip().startswith(starts):
            raise InputError(f"it is {description}")
    try:
        text = _files.decoded(data, options.encoding)
    except _files.NotText as error:
        raise InputError(f"{error}; if it is text, pass {option('encoding')}") from None
    if re.match(r'\s*\{\s*"', text):
        return stored_table(_report(text), options)
    try:
        return text_table(text, options)
    except pd.errors.ParserError as error:
        raise InputError(f"it is not a readable table ({error})") from error


def only_table(path: Any, options: Options) -> Table:
    sources = sources_in(path)
    with blamed_on(path):
        if len(sources) > 1:
            raise InputError(
                f"it holds {len(sources)} files; read_returns joins them, or unpack it"
            )
        return table_of(sources[0], options)
