"""Compiled passes over a float32 matrix. All arithmetic is in float64.

Each pass takes four rows at a time, so that a vector element is loaded once for four products.
Without prefetching, a pass reaches about half of the memory's speed.
"""

from typing import Any

import numpy as np

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner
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

# They allocate nothing, so they go without reference counts, and compile in half the time.
kernel = compiled(error_model="numpy", _nrt=False)
_inner = inner(error_model="numpy", _nrt=False, forceinline=True)


def aligned_zeros(rows: int, size: int) -> Matrix:
    """Rows that each start on a line of the cache. Otherwise a pass's speed is down to luck."""
    step = size + -size % HALF
    room = np.zeros(rows * step + HALF)
    first = -room.ctypes.data // room.itemsize % HALF
    return room[first : first + rows * step].reshape(rows, step)[:, :size]


@kernel
def sweep(
    matrix: Matrix, mode: int, share: Vector, weights: Vector, model: Vector, back: Vector
) -> None:
    """One pass over `matrix` (P): add P·share to `model`, which makes q, and add Pᵀy to `back`.

    y is `weights` for ADJOINT (which skips q), weights / q for EXPECTATION and weights · q for
    CURVATURE. FORWARD skips Pᵀy. A step takes one row from each quarter of the matrix, since memory
    serves four streams faster than one. While it waits for them, it adds the last step's rows,
    which are still in cache, to Pᵀy.
    """
    bins, columns = matrix.shape
    steps, whole = (bins + 3) // 4, columns - columns % LINE
    y, zero = (0.0, 0.0, 0.0, 0.0), spread_double(0.0)
    for step in range(steps + 1 if bins else 0):
        new, old = _starts(matrix, step - (step == steps)), _starts(matrix, step - (step > 0))
        q = (zero, zero, zero, zero)
        for u in range(0, whole, LINE):
            for start in new:
                prefetch(matrix, start + u + AHEAD)
            if mode != ADJOINT:
                q = _gather(matrix, new, u + HALF, share, _gather(matrix, new, u, share, q))
            if mode != FORWARD:
                _scatter(matrix, old, u, y, back)
                _scatter(matrix, old, u + HALF, y, back)
        sums, factors = (total(q[0]), total(q[1]), total(q[2]), total(q[3])), y
        for k in range(4):
            v, value = step + k * steps, sums[k]
            for u in range(whole, columns):
                value += matrix.flat[new[k] + u] * share[u]
                back[u] += matrix.flat[old[k] + u] * factors[k]
            factor = (
                0.0 if step == steps or v >= bins else row_factor(mode, value, weights, model, v)
            )
            y = y[1], y[2], y[3], factor


@_inner
def row_factor(mode: int, product: float, weights: Vector, model: Vector, v: int) -> float:
    """y for row v, whose `product` with the shares it adds to the model."""
    if mode == ADJOINT:
        return weights[v]
    model[v] += product
    if mode != EXPECTATION:
        return weights[v] * model[v]
    if model[v] < SMALLEST_MODEL:
        model[v] = SMALLEST_MODEL
    return weights[v] / model[v]


@_inner
def _starts(matrix: Matrix, step: int) -> Four:
    """Where a step's rows start in the flat matrix. The last row stands in for any past the end."""
    bins, columns = matrix.shape
    quarter, last = (bins + 3) // 4 * columns, (bins - 1) * columns
    a = step * columns
    b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
    return a, b if b < last else last, c if c < last else last, d if d < last else last


@_inner
def _gather(matrix: Matrix, starts: Four, u: int, share: Vector, q: Four) -> Four:
    """q, plus the products of four rows with `share` at the columns from u."""
    x = load_doubles(share, u)
    return (
        load_doubles(matrix, starts[0] + u) * x + q[0],
        load_doubles(matrix, starts[1] + u) * x + q[1],
        load_doubles(matrix, starts[2] + u) * x + q[2],
        load_doubles(matrix, starts[3] + u) * x + q[3],
    )


@_inner
def _scatter(matrix: Matrix, starts: Four, u: int, factors: Four, back: Vector) -> None:
    """Add four rows, times their factors, to `back` at the columns from u."""
    x = load_doubles(matrix, starts[0] + u) * factors[0] + load_doubles(back, u)
    x = load_doubles(matrix, starts[1] + u) * factors[1] + x
    x = load_doubles(matrix, starts[2] + u) * factors[2] + x
    store_doubles(back, u, load_doubles(matrix, starts[3] + u) * factors[3] + x)


@kernel
def take_columns(matrix: Matrix, rows: Index, chosen: Index, out: Matrix) -> None:
    """out ← matrix[rows][:, chosen]."""
    for v in range(rows.size):
        row, target = matrix[rows[v]], out[v]
        if v + 1 < rows.size and 16 * chosen.size > row.size:
            for u in range(0, row.size, 16):
                prefetch(matrix, rows[v + 1] * row.size + u)
        for k in range(chosen.size):
            target[k] = row[np.uint64(chosen[k])]
