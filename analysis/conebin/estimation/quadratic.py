"""Minimise ½ xᵀHx − bᵀx over x ≥ 0, by an active-set method in the manner of Lawson and Hanson.

The Cholesky factor R of H on the free variables (RᵀR, upper triangular) and z = R⁻ᵀb are updated
as variables come and go, so that a change costs a square of their number, not a cube.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner

# They allocate nothing, so they go without reference counts, and compile in half the time.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}


def minimise(hessian: Matrix, linear: Vector, start: Vector, slack: Vector) -> Vector:
    """The minimum, from the feasible `start`, which it never does worse than.

    `hessian` is positive definite with a diagonal near 1; LinAlgError says that it is not.
    A variable stays at zero while the slope that would free it is under its `slack`.
    """
    size = linear.size
    x = start.copy()
    # Small variables are the likeliest to leave, and leaving costs least at the factor's end.
    order = np.argsort(-x, kind="stable")
    free = int(np.count_nonzero(x))
    factor = np.empty((size, size))
    if free:
        block = hessian.take(order[:free], axis=0).take(order[:free], axis=1)
        lower, failed = dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
        factor[:free, :free] = lower.T
    _search(hessian, linear, slack, x, factor, order, free, np.empty((4, size)))
    return x


@compiled(**_OPTIONS)
def _search(
    hessian: Matrix,
    linear: Vector,
    slack: Vector,
    x: Vector,
    factor: Matrix,
    order: Index,
    n: int,
    work: Matrix,
) -> None:
    """Improve x in place. The free variables are order[:n]."""
    size = x.size
    z, target, slope = work[0], work[1], work[2]
    for i in range(n):
        z[i] = linear[order[i]]
    _solve_transposed(factor, z, n)
    for _ in range(3 * size + 10):  # far more than it takes, unless rounding makes it cycle
        while True:  # walk towards the minimum on the free variables, until none blocks the way
            _solve(factor, z, n, target)
            length, blocker = 1.0, -1
            for i in range(n):
                now = x[order[i]]
                if target[i] < 0 and now <= length * (now - target[i]):
                    length, blocker = now / (now - target[i]), i
            for i in range(n):
                x[order[i]] = max(x[order[i]] + length * (target[i] - x[order[i]]), 0.0)
            if blocker < 0:
                break
            x[order[blocker]] = 0.0
            _bind(factor, z, order, n, np.int64(blocker), work[3])
            n -= 1
        for i in range(n, size):
            u = order[i]
            slope[i] = linear[u] - _dot(hessian[u], x) - slack[u]
        before = n
        for _ in range(min(1 + n // 16, size - n)):  # free the steepest few
            steepest = n
            for i in range(n, size):
                if slope[i] > slope[steepest]:
                    steepest = i
            if not slope[steepest] > 0:
                break
            order[n], order[steepest] = order[steepest], order[n]
            slope[steepest], slope[n] = slope[n], 0.0
            if _free(hessian, linear, factor, z, order, n, target):
                n += 1
        if n == before:
            return


@inner(**_OPTIONS)
def _free(
    hessian: Matrix, linear: Vector, factor: Matrix, z: Vector, order: Index, n: int, work: Vector
) -> bool:
    """Append variable order[n] to the factor, unless the others already span it."""
    u = order[n]
    for i in range(n):
        work[i] = hessian[u, order[i]]
    _solve_transposed(factor, work, n)
    pivot = hessian[u, u] - _dot(work[:n], work[:n])
    if not pivot > 1e-14:
        return False
    for i in range(n):
        factor[i, n] = work[i]
    factor[n, n] = np.sqrt(pivot)
    z[n] = (linear[u] - _dot(work[:n], z[:n])) / factor[n, n]
    return True


@inner(**_OPTIONS)
def _bind(factor: Matrix, z: Vector, order: Index, n: int, k: int, spare: Vector) -> None:
    """Delete column k of the factor, and make it triangular again by Givens rotations."""
    for i in range(k):
        row = factor[i, k:n]
        for j in range(n - k - 1):
            row[j] = row[j + 1]
    for j in range(n):
        spare[j] = factor[k, j]
    spare_z, leaving = z[k], order[k]
    for i in range(k, n - 1):
        above, below, out = spare[i + 1 : n], factor[i + 1, i + 1 : n], factor[i, i : n - 1]
        norm = np.sqrt(above[0] * above[0] + below[0] * below[0])
        c, s = above[0] / norm, below[0] / norm
        for j in range(out.size):
            a, b = above[j], below[j]
            out[j], above[j] = c * a + s * b, c * b - s * a
        z[i], spare_z = c * spare_z + s * z[i + 1], c * z[i + 1] - s * spare_z
        order[i] = order[i + 1]
    order[n - 1] = leaving


@inner(**_OPTIONS)
def _solve(factor: Matrix, z: Vector, n: int, out: Vector) -> None:
    """out ← R⁻¹z."""
    for i in range(n - 1, -1, -1):
        out[i] = (z[i] - _dot(factor[i, i + 1 : n], out[i + 1 : n])) / factor[i, i]


@inner(**_OPTIONS)
def _solve_transposed(factor: Matrix, y: Vector, n: int) -> None:
    """y ← R⁻ᵀy."""
    for i in range(n):
        y[i] = value = y[i] / factor[i, i]
        row, rest = factor[i, i + 1 : n], y[i + 1 : n]
        for j in range(row.size):
            rest[j] -= value * row[j]


@inner(**_OPTIONS)
def _dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total
