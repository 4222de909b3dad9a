"""Which model to write: the form of the paper's row ``s = U @ y``, and the strengthenings."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError

BIG_M, BILINEAR, DISAGGREGATED = LINKS = ("big-m", "bilinear", "disaggregated")


class Variant(NamedTuple):
    """docs/milp.md has the rows of each link and switch."""

    link: str
    cumulative: bool
    top_sums: bool
    layers: bool
    own_limits: bool

    @property
    def has_permutation(self) -> bool:
        """Cumulative big-M rows are the only ones that do without a permutation matrix."""
        return not (self.cumulative and self.link == BIG_M)


METHODS = {
    "milp": Variant(BIG_M, True, True, True, True),
    "milp-paper": Variant(BIG_M, False, False, False, False),
}


def read_variant(method: object, link: object, **switches: object) -> Variant:
    """The method's variant, changed by each option that is not None."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be 'milp' or 'milp-paper', got {method!r}")
    options = METHODS[method]._asdict()
    if link is not None:
        if not isinstance(link, str) or link.lower() not in LINKS:
            raise InputError(f"link must be 'big-m', 'bilinear' or 'disaggregated', got {link!r}")
        options["link"] = link.lower()
    for name, value in switches.items():
        if isinstance(value, bool | np.bool_):
            options[name] = bool(value)
        elif value is not None:
            raise InputError(f"{name} must be True, False or None, got {value!r}")
    return Variant(**options)
