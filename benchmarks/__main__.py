"""`python -m benchmarks [NAME ...]` reruns benchmarks and rewrites their tables in the docs."""

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from .harness import PAGE, RESULTS, Row, use_one_thread

LIBRARIES = ("numpy", "scipy", "pandas", "cvxpy", "highspy", "clarabel", "pyscipopt")


def _table(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}; "
        + ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    )


def _publish(name: str, text: str) -> None:
    from cvx_ges._files import replacing

    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page = marked.sub(lambda found: f"{found[1]}{text}\n{found[2]}", PAGE.read_text("utf-8"))
    with replacing(PAGE) as scratch:
        scratch.write_text(page, "utf-8")


def _load_lazy_imports() -> None:
    """A slow call is timed only once, and must not pay for importing CVXPY."""
    import cvx_ges as ges

    from .data import market

    ges.portfolio.optimize(market(100, 3))


def main() -> None:
    use_one_thread()
    known = re.findall(r"<!-- (?!end|machine)(\w+) -->", PAGE.read_text("utf-8"))
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(known)}")
    RESULTS.mkdir(exist_ok=True)
    _load_lazy_imports()
    # The summary is read from the other tables, so it follows any of them.
    for name in [*(name for name in sys.argv[1:] or known if name != "summary"), "summary"]:
        rows = import_module(f"benchmarks.{name}").run()
        print(f"\n{name}\n{_table(rows)}", flush=True)
        # Targets are for contributors, and the page is for users.
        _publish(name, _table([{k: v for k, v in row.items() if k != "target"} for row in rows]))
    _publish("machine", _machine())


if __name__ == "__main__":
    main()
