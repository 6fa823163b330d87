"""Compiled passes over a float32 matrix. All arithmetic is in float64.

Each pass takes four rows at a time, so that a vector element is loaded once for four products.
Without prefetching, a pass reaches about half of the memory's speed.
"""

from typing import Any

import numpy as np
from numba import njit

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import HALF, load_doubles, prefetch, spread_double, store_doubles, total

Four = tuple[Any, Any, Any, Any]

SMALLEST_MODEL = 1e-100
"""A bin that no column explains is given this probability, so that ratios stay finite."""

FLOOR = 1e-10
"""Empty cells of a covered pixel's column are raised to this, so that no event is impossible."""

FORWARD, ADJOINT, EXPECTATION, CURVATURE = range(4)

AHEAD = 512
"""Elements by which prefetching runs ahead."""

LINE = 2 * HALF
"""The float32 elements in one line of the cache."""

TILE = 64
"""The columns that are gathered together from a cube."""


@njit(cache=True, nogil=True, error_model="numpy")
def sweep(matrix: Matrix, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
    """One pass over `matrix` (P): add P·share to `model`, which makes q, and return Pᵀy.

    y is `weights` for ADJOINT (which skips q), weights / q for EXPECTATION and weights · q for
    CURVATURE. FORWARD skips Pᵀy. A step takes one row from each quarter of the matrix, since memory
    serves four streams faster than one. While it waits for them, it adds the last step's rows,
    which are still in cache, to Pᵀy.
    """
    bins, columns = matrix.shape
    steps, whole = (bins + 3) // 4, columns - columns % LINE
    back, y, zero = np.zeros(columns), np.zeros(4), spread_double(0.0)
    for step in range(steps + 1 if bins else 0):
        new, old = _starts(matrix, min(step, steps - 1)), _starts(matrix, max(step - 1, 0))
        q = (zero, zero, zero, zero)
        factors = (y[0], y[1], y[2], y[3])
        for u in range(0, whole, LINE):
            for start in new:
                prefetch(matrix, start + u + AHEAD)
            if mode != ADJOINT:
                q = _gather(matrix, new, u + HALF, share, _gather(matrix, new, u, share, q))
            if mode != FORWARD:
                _scatter(matrix, old, u, factors, back)
                _scatter(matrix, old, u + HALF, factors, back)
        sums = (total(q[0]), total(q[1]), total(q[2]), total(q[3]))
        for k in range(4):
            v, value = step + k * steps, sums[k]
            for u in range(whole, columns):
                value += matrix.flat[new[k] + u] * share[u]
                back[u] += matrix.flat[old[k] + u] * y[k]
            if step == steps or v >= bins:
                y[k] = 0.0
            elif mode == ADJOINT:
                y[k] = weights[v]
            else:
                value += model[v]
                model[v] = value = max(value, SMALLEST_MODEL) if mode == EXPECTATION else value
                y[k] = weights[v] / value if mode == EXPECTATION else weights[v] * value
    return back


@njit(inline="always")
def _starts(matrix: Matrix, step: int) -> Four:
    """Where a step's rows start in the flat matrix. The last row stands in for any past the end."""
    bins, columns = matrix.shape
    quarter, last = (bins + 3) // 4 * columns, (bins - 1) * columns
    a = step * columns
    return a, min(a + quarter, last), min(a + 2 * quarter, last), min(a + 3 * quarter, last)


@njit(inline="always")
def _gather(matrix: Matrix, starts: Four, u: int, share: Vector, q: Four) -> Four:
    """q, plus the products of four rows with `share` at the columns from u."""
    x = load_doubles(share, u)
    return (
        load_doubles(matrix, starts[0] + u) * x + q[0],
        load_doubles(matrix, starts[1] + u) * x + q[1],
        load_doubles(matrix, starts[2] + u) * x + q[2],
        load_doubles(matrix, starts[3] + u) * x + q[3],
    )


@njit(inline="always")
def _scatter(matrix: Matrix, starts: Four, u: int, factors: Four, back: Vector) -> None:
    """Add four rows, times their factors, to `back` at the columns from u."""
    x = load_doubles(matrix, starts[0] + u) * factors[0] + load_doubles(back, u)
    x = load_doubles(matrix, starts[1] + u) * factors[1] + x
    x = load_doubles(matrix, starts[2] + u) * factors[2] + x
    store_doubles(back, u, load_doubles(matrix, starts[3] + u) * factors[3] + x)


@njit(cache=True, nogil=True)
def take_columns(matrix: Matrix, rows: Index, chosen: Index, out: Matrix) -> None:
    """out ← matrix[rows][:, chosen]."""
    for v in range(rows.size):
        row, target = matrix[rows[v]], out[v]
        if v + 1 < rows.size and 16 * chosen.size > row.size:
            for u in range(0, row.size, 16):
                prefetch(matrix, rows[v + 1] * row.size + u)
        for k in range(chosen.size):
            target[k] = row[np.uint64(chosen[k])]


@njit(cache=True, nogil=True)
def take_bins(cube: Matrix, occupied: Index, floors: Vector, out: Matrix) -> None:
    """out[v, u] ← max(cube[u, occupied[v]], floors[u]), in tiles that stay in cache."""
    columns, all_bins = cube.shape
    source, target = cube.ravel(), out.ravel()
    for first in range(0, columns, TILE):
        low = floors[first : first + TILE]
        for v in range(occupied.size):
            read, write = first * all_bins + occupied[v], v * columns + first
            for k in range(0, TILE, 16):
                prefetch(out, write + 12 * columns + k + 15)
            for k in range(TILE // 4):
                prefetch(cube, read + (TILE // 4 * v + k) % TILE * all_bins + 128)
            for k in range(low.size):
                target[np.uint64(write + k)] = max(source[np.uint64(read + k * all_bins)], low[k])


@njit(cache=True, nogil=True)
def column_floors(cube: Matrix) -> Vector:
    """FLOOR for each pixel of a (columns, all bins) cube, or 0 for one that has no response."""
    floors = np.zeros(cube.shape[0], np.float32)
    for u in range(cube.shape[0]):
        for value in cube[u]:
            if value > 0:
                floors[u] = FLOOR
                break
    return floors
