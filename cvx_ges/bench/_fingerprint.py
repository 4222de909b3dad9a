"""Short digests of data and of code, which are the same in another session."""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._instance import Instance

_DIGEST_BYTES = 8


def _globals(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _globals(inner)


def _used_by(f: FunctionType) -> list[Any]:
    """A module's other globals stay behind, and may be caches; a script's travel with ``f``."""
    used: list[Any] = [f.__code__, f.__defaults__, f.__kwdefaults__]
    for cell in f.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # a name that is not bound yet
            used.append(None)
    if f.__module__ == "__main__":
        used += [f.__globals__.get(name) for name in _globals(f.__code__)]
    return used


def _parts(value: Any) -> list[Any]:
    """What it is made of. A pickle would not do, for it holds line numbers and file names."""
    if isinstance(value, FunctionType):
        return _used_by(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, dict):
        return sorted(value.items(), key=lambda item: fingerprint(item[0]))
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_numpy()]
    if inspect.ismodule(value) or inspect.isclass(value) or inspect.isbuiltin(value):
        return [value.__name__]
    kind = type(value)
    if kind.__module__ == "__main__" or kind.__module__.startswith(__package__):
        code = [f for f in vars(kind).values() if getattr(f, "__module__", "") == "__main__"]
        return [kind.__name__, getattr(value, "__dict__", None), code]
    return [kind.__name__]  # a library's object can hold counters and addresses


def _pieces(value: Any, within: tuple[int, ...]) -> Iterator[Any]:
    if value is None or isinstance(value, str | bytes | Number | np.generic | PurePath):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from (repr(value.shape).encode(), np.ascontiguousarray(value, float))
    elif id(value) not in within:
        yield b"("
        for part in _parts(value):
            yield from _pieces(part, (*within, id(value)))
            yield b","


def fingerprint(value: Any) -> str:
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    for piece in _pieces(value, ()):
        digest.update(piece)
    return f"h{digest.hexdigest()}"  # a spreadsheet would round what looks like a number


def of_instance(instance: Instance) -> str:
    region = instance.region
    matrices = [
        [(rows := M.sorted_indices()).indptr, rows.indices, rows.data] if sparse.issparse(M) else M
        for M in (region.A, region.A_eq)
    ]
    vectors = region.b, region.b_eq, region.lower, region.upper, region.integer
    return fingerprint([instance.point, instance.weights, matrices, vectors])
