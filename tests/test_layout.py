"""The rules of docs/architecture.md, and the public names of docs/api.md."""

import ast
import pickle
import re
import subprocess
import sys
from collections import defaultdict

import pytest
from support import ROOT

import cvx_ges as ges

SOURCES = sorted((ROOT / "cvx_ges").rglob("*.py"))
NAME = r"`(\w+(?:/\w+)*)"


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_imports_point_one_way():
    table = re.findall(
        r"^\| (\d) \| (.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    layers = {name: int(layer) for layer, cell in table for name in re.findall(NAME, cell)}
    layers |= {"__version__": 0, "__init__": 7, "__main__": 7}

    def layer(parts):
        return layers.get("/".join(parts[1:3])) or layers[parts[1]]

    for path in SOURCES:
        own = layer(path.relative_to(ROOT).with_suffix("").parts)
        for parts in imports(path):
            assert parts[0] != "cvx_ges" or layer(parts) <= own, (path, parts)
            heavy = parts[0] in ("cvxpy", "pandas", "highspy") and path.parent.name != "_labels"
            assert own > 2 or not heavy, (path, parts)


def test_arrays_are_evaluated_without_pandas_or_cvxpy():
    script = "import sys, cvx_ges as ges; ges.numeric.risk([1, 2], 0.5, None, [0.3, 0.7])\n"
    subprocess.check_call(
        [sys.executable, "-c", script + "assert not {'pandas', 'cvxpy'} & set(sys.modules)"]
    )


def test_only_the_bridge_imports_cvxpy_internals():
    deep = {p.name for p in SOURCES for parts in imports(p) if parts[0] == "cvxpy" and parts[1:]}
    assert deep == {"_bridge.py", "_cone_program.py", "_storing.py"}


def test_only_the_backends_import_the_solvers():
    for path in SOURCES:
        used = {parts[0] for parts in imports(path)} & {"highspy", "clarabel", "pyscipopt", "daqp"}
        assert not used or path.parent.name == "backends", path


def test_each_folder_of_the_solver_imports_only_those_listed_for_it():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    table = re.findall(r"^\| `([\w/]+/)` \| .*? \| (.*?) \|$", page, re.M)
    allowed = {name: (name, "model/", *re.findall(r"`([\w/]+)`", cell)) for name, cell in table}
    for path in (solvers := ROOT / "cvx_ges" / "solvers").glob("*/**/*.py"):
        used = ["/".join(p[2:]) for p in imports(path) if p[:2] == ["cvx_ges", "solvers"]]
        own = max(filter(path.relative_to(solvers).as_posix().startswith, allowed), default="")
        assert all(name.startswith(allowed[own]) for name in used), path


def test_the_public_names_are_the_documented_ones():
    listed = defaultdict(set)
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for namespace, cell in re.findall(r"^\| `ges\.?(\w*)` \| (.*?) \|", page, re.M):
        listed[namespace] |= set(re.findall(r"`(\w+)`", cell))
    assert set(ges.__all__) == listed.pop("") | set(listed)
    for namespace, names in listed.items():
        module = getattr(ges, namespace)
        assert set(module.__all__) == names - {"Optimizer"}
        assert all(getattr(module, name).__doc__ for name in names)


UNPICKLING = f"import pickle; pickle.loads({pickle.dumps(ges.METHOD)!r})"


@pytest.mark.parametrize(
    "imports", ["import cvxpy, cvx_ges", "import cvx_ges, cvxpy", f"import cvxpy; {UNPICKLING}"]
)
def test_the_solve_method_is_registered_by_any_import(imports):
    script = f"{imports}; import cvxpy as cp, sys; x = cp.Variable(2)\n"
    script += "print(cp.Problem(cp.Minimize(cp.cvar(x, 0.5)), [x >= 1]).solve(method='ges'))\n"
    script += "assert not {'matplotlib', 'sklearn', 'dask'} & set(sys.modules)\n"
    script += "assert 'cvx_ges' not in str([*sys.meta_path, cp.__loader__, cp.__spec__])"
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(1)
