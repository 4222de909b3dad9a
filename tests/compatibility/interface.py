"""The public interface of the installed package, as plain data."""

import contextlib
import dataclasses
import inspect
import io
import json
from pathlib import Path

import click
import numpy as np
import pandas as pd

import cvx_ges as ges
from cvx_ges.cli import main
from cvx_ges.cli._commands import cli

COMMAND_LINES = [
    "detect prices.csv -c A --kind prices",
    "detect prices.csv -c A --kind prices --method modified-z",
    "portfolio prices.csv --kind prices",
    "backtest prices.csv --kind prices --train 40 --test 20",
    "project --random 4",
    "norm 1 -2 3",
    "bench alpha --size 3",
    "bench projection --sizes 3 --methods fast",
    "bench nonconvex --sizes 20 --assets 3",
    "demo",
]


def public_objects():
    for name in ges.__all__:
        value = getattr(ges, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value
    yield "portfolio.Optimizer", ges.portfolio.Optimizer


def _arguments(function):
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for p in inspect.signature(function).parameters.values()
    ]


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("cvx_ges")


def signatures():
    """The arguments of every public function, class and method."""
    found = {}
    for name, value in public_objects():
        if callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException)):
            found[name] = _arguments(value)
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if inspect.isclass(value) and not member.startswith("_") and _is_ours(method):
                found[f"{name}.{member}"] = _arguments(method)
    return found


def members():
    """The public attributes and base classes of every class, and the portfolio keywords."""
    found = {"portfolio keywords": sorted(ges.portfolio._options.Options.__annotations__)}
    for name, value in public_objects():
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else []
            names = [n for base in value.__mro__ if _is_ours(base) for n in vars(base)]
            if issubclass(value, BaseException):
                names += [base.__name__ for base in value.__mro__]
            names += [field.name for field in fields]
            found[name] = sorted({n for n in names if not n.startswith("_")})
    return found


def flags(command=cli, path="cvx-ges"):
    """Every spelling of every flag, with its default and its choices."""
    found = {}
    for option in command.params:
        if isinstance(option, click.Option):
            for spelling in option.opts + option.secondary_opts:
                plain = isinstance(option.default, str | int | float) and not option.is_flag
                found[f"{path} {spelling}"] = {
                    "default": option.default if plain else None,
                    "takes a value": not option.is_flag,
                    "choices": list(getattr(option.type, "choices", [])),
                }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def output(line):
    """The CSV columns and JSON keys of a command, run in the current folder."""
    steps = np.random.default_rng(0).normal(0, 0.01, (80, 3))
    days = pd.date_range("2024-01-01", periods=80, name="Date")
    pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, list("ABC")).to_csv("prices.csv")
    with contextlib.redirect_stdout(io.StringIO()):
        for name in ("out.csv", "out.json"):
            assert main([*line.split(), "-o", name]) == 0
    stored = json.loads(Path("out.json").read_text("utf-8"))
    columns = list(pd.read_csv("out.csv").columns)
    return {"columns": columns, "keys": list(stored), "row keys": list(stored["rows"][0])}
