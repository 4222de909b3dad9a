"""Each function brings the pickled attributes of one class up to date, for its ``__setstate__``."""

from collections.abc import Mapping
from typing import Any

State = dict[str, Any]

# How many ids a process may have given out after an atom's, where its pickle does not say. Ids are
# plain integers, so a generous guess costs nothing.
_UNRECORDED_IDS = 10_000_000


def upgrade_atom(state: State) -> State:
    """Version 1 had no ``keepdims``, and did not store how far CVXPY had counted its ids."""
    if "_last_id" in state:
        return state
    missing = {"keepdims": False, "_last_id": state["id"] + _UNRECORDED_IDS}
    return missing | state


def upgrade_milp_problem(state: State, variants: Mapping[str, Any]) -> State:
    """Versions 1 and 2 had two variants, and a flag for which. ``variants`` are by method."""
    if "paper" not in state:
        return state
    upgraded = dict(state)
    method = "milp-paper" if upgraded.pop("paper") else "milp"
    upgraded["variant"] = variants[method]
    return upgraded
