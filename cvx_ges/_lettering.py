"""Users' names as text that Matplotlib can draw, in any script."""

import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

from ._errors import GESWarning
from ._extras import require


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(require("matplotlib.ft2font", "plot").FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that has gone since Matplotlib listed it
        return frozenset()


def legible(labels: Iterable[Any]) -> tuple[list[str], list[str]]:
    """The names, and font families that have their letters.

    A letter that no installed font has is written as its code, where it would be an empty box.
    """
    names = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    ]
    fonts = require("matplotlib.font_manager", "plot")
    families = list(require("matplotlib", "plot").rcParams["font.family"])
    missing = {ord(letter) for name in names for letter in name if letter.isprintable()}
    missing -= _letters(str(fonts.findfont(fonts.FontProperties())))
    for font in fonts.fontManager.ttflist if missing else ():
        is_real = "last resort" not in font.name.lower()  # that one draws a box for everything
        if (
            missing
            and is_real
            and font.style == "normal"
            and (found := missing & _letters(font.fname))
        ):
            families.append(font.name)
            missing -= found
    if missing:
        warnings.warn(
            f"No installed font has the letter {chr(min(missing))}, so the plot shows codes for "
            "some letters; install one for its script, such as Noto Sans.",
            GESWarning,
            stacklevel=3,
        )
    # Dollar signs would start a formula.
    spelt = {code: f"<{code:04X}>" for code in missing} | {ord("$"): r"\$"}
    return [name.translate(spelt) for name in names], families


def legend(ax: Any, lines: list[Any], labels: Iterable[Any], **placing: Any) -> None:
    """The names are set afterwards, since Matplotlib hides one that starts with an underscore."""
    names, fonts = legible(labels)
    box = ax.legend(lines, [" "] * len(names), prop={"family": fonts}, **placing)
    for text, name in zip(box.texts, names, strict=True):
        text.set_text(name)
