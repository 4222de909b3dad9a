"""Estimates of one term's Hessian. They only steer the bundle, so they cannot spoil a bound.

With many entries an ordered sum of ``F x`` is nearly smooth. Over buckets of adjacent ranks,

    H = sum of (rise of the weights across the bucket / rise of the entries) * C.T @ C

where ``C`` is the bucket's rows of ``F`` less their mean. Other terms start from the Gram matrix
of their inputs, and learn the rest from their cuts by damped BFGS updates (Powell, 1978). Those
learn one direction at a time, so a smooth curve can also be measured by finite differences.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ....numeric._functions import Ranking
from ...model._affine import Factor
from ...model._cuts import Cut
from ...model._terms import AffineTerm, CurvedTerm, Term, View

# The fewest entries in a bucket. Fewer would follow the weights more closely, with more noise.
_BUCKET_SIZE = 40
# More buckets would leave each too few of the sampled rows.
_MOST_BUCKETS = 200
# A bucket across which the weights rise by less than this share of the largest rise is flat.
_LEAST_RISE = 1e-6
# The share of a term's rows that is sampled, and the range of their number for each variable. More
# rows give a truer Hessian, at a cost of the number of variables squared for each.
_SAMPLE_SHARE = 0.1
_FEWEST_ROWS_PER_COLUMN = 100
MOST_ROWS_PER_COLUMN = 400
# Fewer rows of one bucket would say little once their mean is taken out.
_FEWEST_ROWS_PER_BUCKET = 10
# A step in the weights is spread over this share of the tail, and over at least so many ranks for
# each variable. Wider means less noise and more bias, as with the bandwidth of a kernel.
_BANDWIDTH_SHARE = 0.15
_BANDWIDTH_PER_COLUMN = 4
# A Gram matrix is only a first guess, so a small sample of rows will do.
_GRAM_ROWS_PER_COLUMN = 20
# The step of a forward difference, in scaled units. Near the square root of the machine precision,
# the errors of truncation and rounding balance.
_DIFFERENCE_STEP = 1e-7
# Differences are taken only within these limits of memory (32 MB) and of time.
_MOST_JACOBIAN_ENTRIES = 4_000_000
_MOST_DIFFERENCE_FLOPS = 3e8
# What one entry of one step of a curve costs, against one entry of a matrix product.
_FLOPS_PER_OPERATION = 10
# Powell's threshold: a secant with less than this share of the expected curvature is damped.
_LEAST_CURVATURE = 0.2


def bandwidth(term: AffineTerm) -> int:
    """The ranks to either side over which the weights are smoothed.

    A step alone would rest the estimate on too few rows.
    """
    shorter_side = min(term.ranks.tail_size, term.size - term.ranks.tail_size)
    for_variables = _BANDWIDTH_PER_COLUMN * term.columns.size
    return int(max(_BANDWIDTH_SHARE * shorter_side, for_variables, _BUCKET_SIZE / 2))


class _Edges(NamedTuple):
    """A ranking at the edges of its buckets, the largest entries first."""

    ranks: Indices
    masses: Array  # of the entries above
    densities: Array  # the weight of a unit of mass, averaged around the edge
    keys: Array  # likewise averaged


def _bucket_edges(ranking: Ranking, reach: int) -> _Edges:
    """Averages are over ``reach`` ranks to either side, or fewer near the ends."""
    size = ranking.keys.size
    buckets = min(max(size // _BUCKET_SIZE, 1), _MOST_BUCKETS)
    ranks = np.arange(buckets + 1) * (size // buckets)
    half_widths = np.minimum(np.minimum(ranks, size - ranks), reach)
    starts = np.minimum(ranks - half_widths, size - 1)
    stops = np.minimum(ranks + np.maximum(half_widths, 1), size)

    if ranking.masses is None:
        mass_sums = np.arange(size + 1, dtype=float)
    else:
        mass_sums = np.append(0, ranking.masses.cumsum())
    weight_sums = np.append(0, np.cumsum(ranking.weights))
    window_masses = np.maximum(mass_sums[stops] - mass_sums[starts], 1e-300)
    densities = (weight_sums[stops] - weight_sums[starts]) / window_masses

    least_key = ranking.keys[-1]  # taken out, so that a common offset costs the sums no digits
    key_sums = np.append(0, np.cumsum(ranking.keys - least_key))
    keys = (key_sums[stops] - key_sums[starts]) / (stops - starts) + least_key
    return _Edges(ranks, mass_sums[ranks], densities, keys)


def from_ranks(view: View) -> Array | None:
    """The sum over buckets, from a sample of each. None if the entries are too few, or all tied."""
    term, ranking, share = view
    width = term.columns.size
    edges = _bucket_edges(ranking, bandwidth(term))
    if ranking.signs is not None and ranking.keys.size == term.size:
        edges.densities[-1] = edges.keys[-1] = 0  # the kink of an absolute value
    weight_rises = edges.densities[:-1] - edges.densities[1:]
    key_rises = edges.keys[:-1] - edges.keys[1:]
    curved = np.flatnonzero((weight_rises > _LEAST_RISE * weight_rises.max()) & (key_rises > 0))
    if not curved.size:
        return None

    sample_size = max(_SAMPLE_SHARE * term.size, _FEWEST_ROWS_PER_COLUMN * width)
    sample_size = min(sample_size, MOST_ROWS_PER_COLUMN * width)
    rows_per_bucket = max(sample_size / curved.size, _FEWEST_ROWS_PER_BUCKET)
    bucket_size = edges.ranks[1]
    stride = max(int(bucket_size / rows_per_bucket), 1)
    ranks = edges.ranks[curved, None] + np.arange(0, bucket_size, stride)

    # The axes are the bucket, the row within it, and the variable.
    rows = term.rows(ranking.positions[ranks.ravel()]).reshape(*ranks.shape, width)
    if ranking.signs is not None:
        rows *= ranking.signs[ranks][:, :, None]
    rows -= rows.mean(axis=1, keepdims=True)
    mass_per_row = (edges.masses[curved + 1] - edges.masses[curved]) / ranks.shape[1]
    rows *= np.sqrt(weight_rises[curved] / key_rises[curved] * mass_per_row)[:, None, None]
    rows = rows.reshape(-1, width)
    return rows.T @ rows / share


def from_inputs(term: Term) -> Array:
    """The Gram matrix of a sample of the inputs' rows, scaled to a trace of 1."""
    width = term.columns.size
    H = np.zeros((width, width))
    for affine in term.inputs:
        stride = max(affine.size // (_GRAM_ROWS_PER_COLUMN * max(width, 1)), 1)
        rows = affine.rows(np.arange(0, affine.size, stride))
        H += rows.T @ rows * stride
    return H / (np.trace(H) or 1.0)


def can_take_differences(term: CurvedTerm) -> bool:
    """Whether a finite difference for each variable takes little memory and time."""
    width = term.columns.size
    flops = term.entries + _FLOPS_PER_OPERATION * term.operations
    return width * term.size <= _MOST_JACOBIAN_ENTRIES and width * flops <= _MOST_DIFFERENCE_FLOPS


def from_differences(term: CurvedTerm, x: Array) -> Array | None:
    """The Hessian of ``function(curve(x))`` by the chain rule, with forward differences.

    It is that of ``y @ curve(x)``, for the function's gradient ``y``, plus that of the function of
    the linearised curve. None at the edge of a domain, on overflow, or if it is zero.
    """
    here = term.curve([affine.argument(x) for affine in term.inputs])
    if not here.inside:
        return None
    y = term.function.gradient(here.value) / term.unit
    gradients = here.pull(y)
    width = term.columns.size
    H = np.empty((width, width))
    derivatives = np.empty((width, term.size))  # the curve's Jacobian, transposed
    for j, column in enumerate(term.columns):
        step = _DIFFERENCE_STEP * max(abs(x[column]), 1)
        moved = x.copy()
        moved[column] += step
        near = term.curve([affine.argument(moved) for affine in term.inputs])
        if not near.inside:
            return None
        gradient_change = sum(
            affine.combine_rows(np.arange(affine.size), after - before)
            for affine, after, before in zip(term.inputs, near.pull(y), gradients, strict=True)
        )
        H[j] = gradient_change / step
        derivatives[j] = (near.value - here.value) / (step * term.unit)
    if not np.isfinite(H).all():
        return None

    # The term is convex, so negative eigenvalues are errors of the differences.
    eigenvalues, eigenvectors = np.linalg.eigh((H + H.T) / 2)
    H = (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T

    jacobian = Factor(derivatives.T, sp.eye_array(width, format="csr"))
    offset = here.value / term.unit
    linearised = AffineTerm(term.columns, [jacobian], None, offset, term.function, term.theta)
    if linearised.ranked:
        _, _, view = linearised.view(0 * x, 0, 2 * bandwidth(linearised))
        of_order = from_ranks(view)
        if of_order is not None:
            H += of_order
    return H if H.any() else None


def bfgs_update(H: Array, step: Array, before: Cut, after: Cut, rescale: bool) -> Array:
    """The damped BFGS update, from the gradients in the cuts at the two ends of a step.

    With ``rescale``, ``H`` is first scaled to the curvature that the step has shown.
    """
    change = after.entries[:-1] - before.entries[:-1]
    expected_change = H @ step
    curvature = change @ step
    expected_curvature = expected_change @ step
    if not expected_curvature > 0:
        return H
    if rescale and curvature > 0:
        factor = curvature / expected_curvature
        H = H * factor
        expected_change = expected_change * factor
        expected_curvature = curvature
    if curvature < _LEAST_CURVATURE * expected_curvature:
        share = (1 - _LEAST_CURVATURE) * expected_curvature / (expected_curvature - curvature)
        change = share * change + (1 - share) * expected_change
        curvature = _LEAST_CURVATURE * expected_curvature
    gained = np.outer(change, change / curvature)
    replaced = np.outer(expected_change, expected_change / expected_curvature)
    return H + gained - replaced
