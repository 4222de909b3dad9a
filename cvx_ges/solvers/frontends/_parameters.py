"""A problem's Parameters as its compiled form sees them, and which of them have changed."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...atoms import _bridge

_MOST_COMPARED = 1 << 22  # entries: a larger value is not copied, and always counts as new
_SHAPES = ("PSD", "NSD", "symmetric", "boolean")  # attributes that the DCP rules read


def _is_plain(parameter: cp.Parameter) -> bool:
    declared = parameter.attributes
    return not (parameter.is_complex() or declared["sparsity"] or declared["diag"])


def _attributes(node: Any) -> list[str]:
    """All that the DCP rules know of a node."""
    declared = getattr(node, "attributes", {})
    names = [name for name in _SHAPES if declared.get(name) is True]
    if node.is_nonneg():
        names.append("nonneg")
    elif node.is_nonpos():
        names.append("nonpos")
    return names


def _read(node: Any) -> Any:
    return _bridge.value_of(node) if isinstance(node, cp.Parameter) else node.value


@dataclass(eq=False)
class _Entry:
    node: Any  # a Parameter, or a function of some
    twin: Any
    is_pinned: bool  # its value has been compiled in
    seen: Any = None

    def is_new(self) -> bool:
        """Also notes the present value. Users may change one in place, so it is copied."""
        value = _read(self.node)
        before = self.seen
        if np.size(value) > _MOST_COMPARED:
            return True
        if sp.issparse(value):
            self.seen = value.copy()
            return not sp.issparse(before) or (value != before).nnz > 0
        self.seen = np.array(value)
        return before is None or not np.array_equal(self.seen, before)

    def pass_on(self) -> None:
        value = np.asarray(_bridge.as_declared(self.twin, _read(self.node)), dtype=float)
        self.twin.save_value(value if self.seen is None else value.copy(order="K"))


class Parameters:
    """With ``live``, each gets a twin that CVXPY's compiled form reads again; else a constant."""

    def __init__(self, live: bool) -> None:
        self.live = live
        self._entries: dict[int, _Entry] = {}

    def takes(self, node: Any) -> bool:
        """A Parameter, or a curved function of some, which CVXPY could not follow."""
        if isinstance(node, cp.Parameter):
            return True
        if not (self.live and isinstance(node, _bridge.Atom) and node.is_constant()):
            return False
        return self.can_follow(node) and not _bridge.is_affine_in_parameters(node)

    def can_follow(self, node: Any) -> bool:
        """Whether a constant expression has Parameters, and a real twin could hold its value."""
        own = node.parameters() if self.live else []
        is_real = bool(own) and not node.variables() and not node.is_complex()
        return is_real and all(map(_is_plain, own))

    def twin(self, node: Any) -> Any:
        if id(node) not in self._entries:
            entry = self._entries[id(node)] = _Entry(node, None, is_pinned=True)
            entry.is_new()
            if isinstance(node, cp.Parameter) and not self.can_follow(node):
                entry.twin = _bridge.frozen(node, _read(node))
            else:
                entry.twin = cp.Parameter(node.shape, **dict.fromkeys(_attributes(node), True))
                entry.is_pinned = False
                entry.pass_on()
        return self._entries[id(node)].twin

    def pin(self, node: Any) -> None:
        """Note that the compiled form rests on the present value of ``node``."""
        used = {twin.id for twin in node.parameters()}
        if not used:
            return
        for entry in self._entries.values():
            entry.is_pinned = entry.is_pinned or entry.twin.id in used

    def update(self) -> set[int] | None:
        """The ids of the twins that got new values. None if the form must be compiled again."""
        changed = set()
        # In the order of their making, since one may be a function of the twins before it.
        for entry in self._entries.values():
            if entry.is_new():
                if entry.is_pinned:
                    return None
                entry.pass_on()
                changed.add(entry.twin.id)
        return changed
