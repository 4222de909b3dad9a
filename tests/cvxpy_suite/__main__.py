"""`python -m cvxpy_suite [OPTION ...]` runs them. The options are pytest's, such as `-k huber`."""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import cvxpy
import pytest

from . import plugin
from .selection import MODULES

if __name__ == "__main__":
    folder = Path(cvxpy.__file__).parent / "tests"
    paths = [str(path) for name in MODULES if (path := folder / f"test_{name}.py").exists()]
    # Our own settings for pytest do not apply, and some of the tests write files.
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("pytest.ini").touch()
        options = ["-c", "pytest.ini", f"--rootdir={folder}", "-p", "no:cacheprovider"]
        quiet = ["-q", "--tb=short", "--disable-warnings"]
        status = pytest.main([*options, *quiet, *paths, *sys.argv[1:]], plugins=[plugin])
    sys.exit(status)
