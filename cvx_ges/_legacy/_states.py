"""Each function brings the pickled attributes of one class up to date, for its ``__setstate__``."""

from typing import Any

State = dict[str, Any]

# How many ids a process may have given out after an atom's, where its pickle does not say. Ids are
# plain integers, so a generous guess costs nothing.
_UNRECORDED_IDS = 10_000_000


def upgrade_atom(state: State) -> State:
    """Version 1 did not store how far CVXPY had counted its ids."""
    return {"_last_id": state["id"] + _UNRECORDED_IDS} | state
