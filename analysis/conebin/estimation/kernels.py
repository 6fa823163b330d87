"""Compiled passes over a float32 matrix. All arithmetic is in float64.

Each pass takes four rows at a time, so that a vector element is loaded once for four products.
"""

import numpy as np
from numba import njit

from conebin.arrays import Index, Matrix, Vector

SMALLEST_MODEL = 1e-100
"""A bin that no column explains is given this probability, so that ratios stay finite."""

FORWARD, ADJOINT, EXPECTATION, CURVATURE = range(4)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def sweep(matrix: Matrix, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
    """One pass over `matrix` (P): write q = P·share into `model` and return Pᵀy.

    y is `weights` for ADJOINT (which skips q), weights / q for EXPECTATION and weights · q for
    CURVATURE. FORWARD skips Pᵀy. Rows are still in cache when they are used the second time.
    """
    bins, columns = matrix.shape
    back = np.zeros(columns)
    y = np.zeros(4)
    for first in range(0, bins, 4):
        rows = min(4, bins - first)
        a, b = matrix[first], matrix[first + min(1, rows - 1)]
        c, d = matrix[first + min(2, rows - 1)], matrix[first + rows - 1]
        if mode != ADJOINT:
            qa = qb = qc = qd = 0.0
            for u in range(columns):
                qa += a[u] * share[u]
                qb += b[u] * share[u]
                qc += c[u] * share[u]
                qd += d[u] * share[u]
            y[0], y[1], y[2], y[3] = qa, qb, qc, qd
        for k in range(rows):
            v = first + k
            if mode == ADJOINT:
                y[k] = weights[v]
            elif mode == EXPECTATION:
                model[v] = max(y[k], SMALLEST_MODEL)
                y[k] = weights[v] / model[v]
            else:
                model[v] = y[k]
                y[k] *= weights[v]
        if mode != FORWARD:
            for k in range(rows, 4):
                y[k] = 0.0
            ya, yb, yc, yd = y[0], y[1], y[2], y[3]
            for u in range(columns):
                back[u] += ya * a[u] + yb * b[u] + yc * c[u] + yd * d[u]
    return back


@njit(cache=True, nogil=True)
def take_columns(matrix: Matrix, chosen: Index, out: Matrix) -> None:
    """out ← matrix[:, chosen]."""
    for v in range(matrix.shape[0]):
        row, target = matrix[v], out[v]
        for k in range(chosen.size):
            target[k] = row[np.uint64(chosen[k])]


@njit(cache=True, nogil=True)
def take_bins(cube: Matrix, occupied: Index, floors: Vector, out: Matrix) -> None:
    """out[v, u] ← max(cube[u, occupied[v]], floors[u]), in tiles that stay in cache."""
    columns = cube.shape[0]
    for first in range(0, columns, 16):
        tile, low = cube[first : first + 16], floors[first : first + 16]
        for v in range(occupied.size):
            source, target = np.uint64(occupied[v]), out[v, first : first + 16]
            for k in range(tile.shape[0]):
                target[k] = max(tile[k, source], low[k])


@njit(cache=True, nogil=True)
def nonzero_rows(cube: Matrix) -> Vector:
    """Which rows hold a positive value; a row is read only up to its first."""
    found = np.zeros(cube.shape[0], np.bool_)
    for u in range(cube.shape[0]):
        for value in cube[u]:
            if value > 0:
                found[u] = True
                break
    return found
