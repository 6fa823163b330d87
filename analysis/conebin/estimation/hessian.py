"""The likelihood's curvature Pᵀ diag(w) P on a few columns, kept up to date cheaply.

It only steers the steps, so it may be approximate. Gradients and the certificate never use it.
"""

from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

from conebin.estimation.operator import Operator
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

CELLS_PER_BLOCK = 1_000_000
PARTS = 2

LARGEST_ROOT = 1e12
"""Keeps float32 finite in a bin that the positive columns all but miss."""

STALE_WEIGHT = 0.015
"""A bin is added again once its weight is off by this part of itself."""


@dataclass(frozen=True, eq=False)
class Hessian:
    """Pᵀ diag(weights) P on the columns `chosen`, which are in rising order."""

    chosen: Index
    weights: Vector
    matrix: Matrix


def updated_hessian(
    operator: Operator, old: Hessian | None, chosen: Index, weights: Vector, precision: type
) -> Hessian:
    """The Hessian for new columns and weights, from what is still good in the `old` one."""
    everything = np.arange(weights.size)
    if old is not None:
        known = np.isin(chosen, old.chosen)
        ratio = weights / np.maximum(old.weights, 1e-300)
        stale = np.flatnonzero((np.abs(ratio - 1) > STALE_WEIGHT) & (old.weights > 0))
        work = stale.size / weights.size + 2 * (1 - known.mean())
    # Taking most of a large weight away again would leave mainly its rounding error.
    if old is None or work > 0.8 or ratio[stale].min(initial=1) < 0.05:
        return Hessian(chosen, weights, gram(operator, chosen, everything, weights, precision))

    rising, falling = stale[ratio[stale] > 1], stale[ratio[stale] < 1]
    change = np.abs(weights - old.weights)
    places = np.searchsorted(old.chosen, chosen).clip(max=old.chosen.size - 1)
    matrix = old.matrix[places].take(places, axis=1)
    matrix += gram(operator, chosen, rising, change, precision)
    matrix -= gram(operator, chosen, falling, change, precision)
    used = old.weights.copy()
    used[stale] = weights[stale]
    if not known.all():
        new = np.flatnonzero(~known)
        matrix[new] = gram(operator, chosen, everything, used, precision, only=new)
        matrix[:, new] = matrix[new].T
    return Hessian(chosen, used, matrix)


def gram(
    operator: Operator,
    chosen: Index,
    bins: Index,
    weights: Vector,
    precision: type,
    only: Index | None = None,
) -> Matrix:
    """Pᵀ diag(weights) P over `bins` on the `chosen` columns, or `only` some rows of it."""
    size = max(CELLS_PER_BLOCK // chosen.size, chosen.size)

    def of_part(part: Index) -> Matrix:
        height = chosen.size if only is None else only.size
        total: Matrix = np.zeros((height, chosen.size), precision)
        for first in range(0, part.size, size):
            rows = part[first : first + size]
            scaled: Matrix = operator.columns(chosen, rows).astype(precision, copy=False)
            scaled *= np.sqrt(weights[rows]).clip(max=LARGEST_ROOT).astype(precision)[:, None]
            if only is None and not scaled[0].all() and not (used := scaled.any(axis=0)).all():
                scaled = scaled[:, used]  # The rows of one band lack the columns of the others.
                total[np.ix_(used, used)] += scaled.T @ scaled
            else:
                total += (scaled if only is None else scaled[:, only]).T @ scaled
        return total

    parts = np.array_split(bins, PARTS if bins.size * chosen.size**2 > 2e7 else 1)
    return reduce(iadd, thread_map(of_part, parts))
