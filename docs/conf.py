"""Sphinx settings. The site's front page and its API reference are made at build time."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import cvx_ges

project, release = "cvx_ges", cvx_ges.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
# These are scikit-learn's and CVXPY's own. Many results list a `value`, which must stay unlinked.
_INHERITED = "set_fit_request, set_score_request, atoms, get_problem_data, value"
autodoc_default_options = {"members": True, "exclude-members": _INHERITED}
napoleon_use_ivar = True

_DOCS = Path(__file__).parent
_README = (_DOCS.parent / "README.md").read_text("utf-8")


def _front_page() -> str:
    """The README, and the pages in the order of its table."""
    pages = dict.fromkeys(re.findall(r"\(docs/([\w-]+)\.md\)", _README.partition("## Manual")[2]))
    text = _README.replace("](docs/", "](").replace("](LICENSE)", "](../LICENSE)")
    text = re.sub(r"\[[^]]*\]\((CHANGELOG|CONTRIBUTING)\.md\)", r"`\1.md`", text)  # not on the site
    return "\n".join([text, "```{toctree}", ":hidden:", *pages, "reference", "```"])


def _reference() -> str:
    """Every name in the tables of api.md, which a test keeps complete."""
    lines, last = ["Reference", "========="], None
    rows = re.findall(r"^\| `ges([.\w]*)` \| (.*?) \|", (_DOCS / "api.md").read_text("utf-8"), re.M)
    for space, names in sorted(rows, key=lambda row: row[0]):
        module = f"cvx_ges{space}"
        if module != last:
            lines += ["", module, "-" * len(module)]
        for name in re.findall(r"`(\w+)`", names):
            value = getattr(import_module(module), name)
            kind = "class" if isinstance(value, type) else "function" if callable(value) else "data"
            lines += ["", f".. auto{kind}:: {module}.{name}"]
        last = module
    return "\n".join(lines)


def _fill(app: Any, name: str, source: list[str]) -> None:
    if name in ("index", "reference"):
        source[0] = _front_page() if name == "index" else _reference()


def setup(app: Any) -> None:
    app.connect("source-read", _fill)
