"""Compiled passes over a float32 matrix. All arithmetic is in float64.

Each pass takes four rows at a time, so that a vector element is loaded once for four products.
"""

import numpy as np
from numba import njit

from conebin.arrays import Index, Matrix, Vector
from conebin.estimation.simd import WIDTH, load, multiply_add, prefetch, spread, store, total

SMALLEST_MODEL = 1e-100
"""A bin that no column explains is given this probability, so that ratios stay finite."""

FLOOR = 1e-10
"""Empty cells of a covered pixel's column are raised to this, so that no event is impossible."""

FORWARD, ADJOINT, EXPECTATION, CURVATURE = range(4)

AHEAD = 2048
"""Elements by which prefetching runs ahead of the next rows, which matters if they are short."""

TILE = 64
"""The columns that are gathered together from a cube."""


@njit(cache=True, nogil=True, error_model="numpy")
def sweep(matrix: Matrix, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
    """One pass over `matrix` (P): write q = P·share into `model` and return Pᵀy.

    y is `weights` for ADJOINT (which skips q), weights / q for EXPECTATION and weights · q for
    CURVATURE. FORWARD skips Pᵀy. Rows are still in cache when they are used the second time.
    """
    bins, columns = matrix.shape
    whole = columns - columns % WIDTH
    back, y = np.zeros(columns), np.zeros(4)
    for first in range(0, bins, 4):
        rows = min(4, bins - first)
        # Flat places of the four rows. The last row stands in for any that are past the end.
        a = first * columns
        b, c = a + min(1, rows - 1) * columns, a + min(2, rows - 1) * columns
        d = a + (rows - 1) * columns
        # Each of the two loops asks for half of the rows that come next.
        soon = a + 4 * columns + AHEAD
        later = soon + 2 * columns
        if mode != ADJOINT:
            qa = qb = qc = qd = spread(0.0)
            for u in range(0, whole, WIDTH):
                prefetch(matrix, soon + 2 * u)
                if mode == FORWARD:
                    prefetch(matrix, later + 2 * u)
                x = load(share, u)
                qa = multiply_add(load(matrix, a + u), x, qa)
                qb = multiply_add(load(matrix, b + u), x, qb)
                qc = multiply_add(load(matrix, c + u), x, qc)
                qd = multiply_add(load(matrix, d + u), x, qd)
            y[0], y[1], y[2], y[3] = total(qa), total(qb), total(qc), total(qd)
        for k in range(rows):
            v = first + k
            if mode == ADJOINT:
                y[k] = weights[v]
                continue
            q = y[k]
            for u in range(whole, columns):
                q += matrix[v, u] * share[u]
            model[v] = q = max(q, SMALLEST_MODEL) if mode == EXPECTATION else q
            y[k] = weights[v] / q if mode == EXPECTATION else weights[v] * q
        if mode != FORWARD:
            for k in range(rows, 4):
                y[k] = 0.0
            ya, yb, yc, yd = spread(y[0]), spread(y[1]), spread(y[2]), spread(y[3])
            for u in range(0, whole, WIDTH):
                prefetch(matrix, later + 2 * u)
                if mode == ADJOINT:
                    prefetch(matrix, soon + 2 * u)
                x = multiply_add(load(matrix, a + u), ya, load(back, u))
                x = multiply_add(load(matrix, b + u), yb, x)
                x = multiply_add(load(matrix, c + u), yc, x)
                store(back, u, multiply_add(load(matrix, d + u), yd, x))
            for u in range(whole, columns):
                for k in range(rows):
                    back[u] += matrix[first + k, u] * y[k]
    return back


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
