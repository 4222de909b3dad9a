"""An expression with uncertain data as its nominal value plus its dependence on the deviations:

    expression = nominal(x) + sum_k  slopes[:, k] * factor_k(x) * z_k

where each ``z_k`` is the deviation of one entry of some data. With ``abs`` or ``maximum`` it is the
entrywise largest of a few such *pieces*. Anything else has no exact counterpart, and is refused.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices
from ..atoms import _bridge
from ..atoms._trees import bottom_up
from . import _operators
from ._exposure import Exposure
from ._uncertain import Uncertain

_SUM_OF_MAXIMA = (
    "it adds up several maxima or absolute values of uncertain data. Write them as one cp.maximum, "
    "or bound each by a ges.robust.rule, which is safe but may cost more"
)


class Inexact(Exception):
    """Why an expression has no exact counterpart, and what to do."""


class Piece(NamedTuple):
    nominal: cp.Expression
    slopes: sp.csr_array  # a row for each entry, and a column for each of the terms so far


def _are_numbers(expression: Any) -> bool:
    return bool(expression.is_constant() and not expression.parameters())


def _is_zero(expression: Any) -> bool:
    return isinstance(expression, cp.Constant) and expression.is_zero()


def _at_nominal(node: Any, args: list[cp.Expression]) -> cp.Expression:
    """The atom of other arguments, without the zeros that a rule leaves there."""
    is_product = _bridge.is_product(node)
    if (any if is_product else all)(map(_is_zero, args)):
        return cp.Constant(np.zeros(node.shape))
    if isinstance(node, _bridge.AddExpression):
        rest = [arg for arg in args if not _is_zero(arg)]
        if len(rest) == 1 and rest[0].shape == node.shape:
            return rest[0]
    copy = node.copy(args)
    if not all(isinstance(arg, cp.Constant) for arg in args):
        return copy
    value = copy.value  # for some atoms, such as upper_tri, that lacks an axis of the shape
    return cp.Constant(value if np.shape(value) == node.shape else np.reshape(value, node.shape))


class Forms:
    """Of the expressions of one model, which share their parts."""

    def __init__(self) -> None:
        self.sources: list[Uncertain] = []
        self._factors: list[cp.Expression] = [cp.Constant(np.ones(1))]
        # For each term: its data, the entry of those, its factor, and the entry of that.
        self._terms = np.zeros((4, 0), dtype=np.intp)
        self._width = 0
        self._nodes: dict[int, Any] = {}  # those seen, which keeps their ids in use
        self._uncertain: set[int] = set()
        self._affine: dict[int, Piece] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle or a deep copy, the nodes are other objects with other ids."""
        now = {before: id(node) for before, node in state["_nodes"].items()}
        self.__dict__.update(state)
        self._nodes = {now[key]: node for key, node in self._nodes.items()}
        self._uncertain = {now[key] for key in self._uncertain}
        self._affine = {now[key]: piece for key, piece in self._affine.items()}

    def is_uncertain(self, root: Any) -> bool:
        """Also finds the form of each part that is affine in the data."""

        def unseen(node: Any) -> list[Any]:
            return [arg for arg in node.args if id(arg) not in self._nodes]

        for node in () if id(root) in self._nodes else bottom_up(root, unseen):
            varying = [id(arg) for arg in node.args if id(arg) in self._uncertain]
            if isinstance(node, Uncertain):
                self._affine[id(node)] = self._of_data(node)
            elif varying and _bridge.is_linear(node) and all(k in self._affine for k in varying):
                self._affine[id(node)] = self._of_linear(node, 0)[0]
            if varying or isinstance(node, Uncertain):
                self._uncertain.add(id(node))
            self._nodes[id(node)] = node
        return id(root) in self._uncertain

    def is_affine(self, node: Any) -> bool:
        """In the data, of which it may have none."""
        return not self.is_uncertain(node) or id(node) in self._affine

    def _new_terms(self, terms: Any) -> Indices:
        columns = self._width + np.arange(terms.shape[1])
        self._width += columns.size
        if self._width > self._terms.shape[1]:  # doubling keeps the copying linear
            self._terms = np.pad(self._terms, ((0, 0), (0, self._width)))
        self._terms[:, columns] = terms
        return columns

    def _slopes(self, rows: Indices, columns: Indices, values: Array, size: int) -> sp.csr_array:
        return sp.csr_array((values, (rows, columns)), (size, self._width))

    def _widened(self, slopes: sp.csr_array) -> sp.csr_array:
        if slopes.shape[1] < self._width:
            slopes.resize((slopes.shape[0], self._width))
        return slopes

    def _of_data(self, data: Uncertain) -> Piece:
        terms = np.zeros((4, data.size), dtype=np.intp)
        terms[0] = len(self.sources)
        terms[1] = np.arange(data.size)
        self.sources.append(data)
        columns = self._new_terms(terms)
        return Piece(cp.Constant(data.nominal), _operators.copying(columns, self._width))

    def pieces(self, node: Any, sense: int) -> list[Piece]:
        """Those of which it is the largest, for a ``sense`` of 1, or the least, for -1."""
        if not self.is_uncertain(node):
            return [Piece(node, sp.csr_array((node.size, self._width)))]
        if id(node) in self._affine:
            return [self._affine[id(node)]]
        if _bridge.is_linear(node):
            return self._of_linear(node, sense)

        is_size = isinstance(node, cp.abs | cp.norm_inf)
        is_convex = is_size or isinstance(node, cp.maximum | cp.max)
        name = type(node).__name__
        if not (is_convex or isinstance(node, cp.minimum | cp.min)):
            raise Inexact(
                f"uncertain data stand inside {name}. They may stand only in affine expressions, "
                "and in an abs, maximum or pos of those; let the result itself be the Uncertain"
            )
        if sense != (1 if is_convex else -1):
            raise Inexact(
                f"{name} of uncertain data stands where it is not convex. It may only be kept "
                f"{'below' if is_convex else 'above'} a limit"
            )
        found = [piece for arg in node.args for piece in self.pieces(arg, sense)]
        if is_size:
            found += [Piece(-own.nominal, -own.slopes) for own in self.pieces(node.args[0], -sense)]
        if _bridge.is_entrywise(node):
            return [
                _selected(own, _operators.broadcast(own.nominal.shape, node.shape), node.shape)
                for own in found
            ]
        entries = _operators.numbered(node.args[0].shape)
        along = entries.reshape(-1, 1) if node.axis is None else np.moveaxis(entries, node.axis, 0)
        return [
            _selected(own, np.ravel(at, order="F"), node.shape) for own in found for at in along
        ]

    def _of_linear(self, node: Any, sense: int) -> list[Piece]:
        """A linear atom maps each piece's slopes by its own matrix."""
        varying = [k for k, arg in enumerate(node.args) if id(arg) in self._uncertain]
        if _bridge.is_product(node):
            if len(varying) > 1:
                raise Inexact(
                    "it multiplies uncertain data by a rule or by other uncertain data. Make the "
                    "decision a cp.Variable, or let the product itself be the Uncertain"
                )
            if isinstance(node, _bridge.DivExpression) and varying == [1]:
                raise Inexact("it divides by uncertain data; let their inverse be the Uncertain")
            if not _are_numbers(node.args[1 - varying[0]]):
                return self._of_product(node, varying[0], sense)

        operators: dict[int, Any] = {}
        choices = []
        maxima = np.zeros(node.size)  # how many stand in each entry
        for k in varying:
            arg = node.args[k]
            is_copy = isinstance(node, _bridge.AddExpression) and arg.shape == node.shape
            operators[k] = None if is_copy else _operators.operator(node, k)
            signs = (
                {1.0}
                if is_copy or id(arg) in self._affine
                else set(np.sign(operators[k].data)) - {0}
            )
            choices.append(self.pieces(arg, sense * int(signs.pop()) if len(signs) == 1 else 0))
            if len(choices[-1]) > 1:
                maxima += 1 if is_copy else (operators[k] != 0).sum(axis=1)
        if maxima.max(initial=0) > 1:
            raise Inexact(_SUM_OF_MAXIMA)

        found = []
        for chosen in zip_longest(*choices):
            args = list(node.args)
            parts = []
            for k, piece, own in zip(varying, chosen, choices, strict=True):
                args[k], slopes = piece or own[0]
                slopes = self._widened(slopes)
                parts.append(slopes if operators[k] is None else operators[k] @ slopes)
            found.append(Piece(_at_nominal(node, args), sum(parts[1:], parts[0])))
        return found

    def _of_product(self, node: Any, place: int, sense: int) -> list[Piece]:
        """Of uncertain data with variables or Parameters, which become factors."""
        other = node.args[1 - place]
        is_entrywise = _operators.is_entrywise_product(node)
        if not (is_entrywise or _operators.is_matrix_product(node)):
            raise Inexact(
                "it multiplies uncertain data by a decision or a Parameter in a way other than "
                "cp.multiply, or @ on vectors and matrices; write it with those"
            )
        sign = int(other.is_nonneg()) - int(other.is_nonpos())
        pieces = self.pieces(node.args[place], sense * sign)
        if len(pieces) > 1 and not is_entrywise and _operators.matrix_shapes(node)[1] > 1:
            raise Inexact(_SUM_OF_MAXIMA)
        partner = cp.vec(1 / other if isinstance(node, _bridge.DivExpression) else other, order="F")

        found = []
        for nominal, slopes in pieces:
            own = slopes.tocoo()
            which, rows, entries = _operators.partners(node, place, own.row)
            terms = self._terms[:, own.col[which]]
            for number in np.unique(terms[2]):
                at = np.flatnonzero(terms[2] == number)
                self._multiply(
                    terms, at, self._factors[number] if number else None, partner, entries[at]
                )
            args = [nominal, other][:: -1 if place else 1]
            slopes = self._slopes(rows, self._new_terms(terms), own.data[which], node.size)
            found.append(Piece(_at_nominal(node, args), slopes))
        return found

    def _multiply(
        self, terms: Any, at: Indices, factor: Any, partner: Any, entries: Indices
    ) -> None:
        """Give terms that share a ``factor`` its product with ``entries`` of the partner."""
        if factor is not None:
            if factor.variables() and partner.variables():
                raise Inexact("it multiplies a decision by a decision; one of them must be numbers")
            partner = cp.multiply(factor[terms[3, at]], partner[entries])
            entries = np.arange(at.size)
        terms[2, at] = len(self._factors)
        terms[3, at] = entries
        self._factors.append(partner)

    def exposures(self, pieces: Sequence[Piece]) -> list[tuple[Uncertain, Exposure]]:
        """Of the pieces' entries, one after the other, to each of the data that they depend on."""
        slopes = sp.vstack([self._widened(piece.slopes) for piece in pieces], format="csr").tocoo()
        sources, entries, factors, places = self._terms[:, slopes.col]
        starts = np.cumsum([0, *(factor.size for factor in self._factors)])
        found = []
        for number in np.unique(sources):
            at = sources == number
            data = self.sources[number]
            terms = slopes.row[at], entries[at], starts[factors[at]] + places[at], slopes.data[at]
            shape = slopes.shape[0], data.size
            found.append((data, Exposure.summed(shape, terms, list(self._factors))))
        return found


def _selected(piece: Piece, entries: Indices, shape: tuple[int, ...]) -> Piece:
    if piece.nominal.shape == shape and np.array_equal(entries, np.arange(piece.nominal.size)):
        return piece
    nominal = cp.reshape(cp.vec(piece.nominal, order="F")[entries], shape, order="F")
    return Piece(nominal, piece.slopes[entries])
