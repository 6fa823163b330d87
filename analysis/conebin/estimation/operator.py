"""The linear operator P that an estimator sees: one row per occupied bin, one column per pixel."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from conebin.estimation import kernels
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

CELLS_PER_PART = 1_000_000
"""A smaller part of a matrix is swept faster than it is handed to a thread."""

MAX_PARTS = 16

FETCHED_BYTES = 500_000_000
"""How much of an operator on Dask is brought into memory at a time."""


class Operator(Protocol):
    """A non-negative matrix P of shape (bins, columns). Vectors in and out are float64.

    Operators never change once built, so that several threads can solve on one.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """(bins, columns)."""

    @property
    def in_memory(self) -> bool:
        """False if every product is a slow pass over chunks that lie elsewhere."""

    def forward(self, share: Vector) -> Vector:
        """Pρ."""

    def adjoint(self, weights: Vector) -> Vector:
        """Pᵀw."""

    def expectation(self, share: Vector, frequency: Vector) -> tuple[Vector, Vector]:
        """The E-step: q = Pρ, kept above zero, and g = Pᵀ(f / q)."""

    def curvature(self, direction: Vector, weights: Vector) -> tuple[Vector, Vector]:
        """Pd and Pᵀ(w · Pd)."""

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        """P[:, chosen], or its rows `bins`, as a new float32 C array."""

    def restrict(self, chosen: Index) -> "Operator":
        """The operator of the `chosen` columns, which are given in rising order."""


def row_parts(bins: int, columns: int) -> list[slice]:
    """Rows split for threads. The split depends on the shape alone, and so do the sums."""
    wanted = min(max(bins * columns // CELLS_PER_PART, 1), MAX_PARTS)
    parts = 2 ** int(np.log2(wanted))
    return [slice(*ends) for ends in pairwise(bins * k // parts for k in range(parts + 1))]


class DenseOperator:
    """An operator over a (bins, columns) matrix in memory, stored as float32."""

    in_memory = True

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = np.ascontiguousarray(matrix, dtype=np.float32)
        self._parts = row_parts(*self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        bins, columns = self.matrix.shape
        return bins, columns

    def forward(self, share: Vector) -> Vector:
        return self._sweep(kernels.FORWARD, share, np.zeros(self.shape[0]))[0]

    def adjoint(self, weights: Vector) -> Vector:
        return self._sweep(kernels.ADJOINT, np.zeros(self.shape[1]), weights)[1]

    def expectation(self, share: Vector, frequency: Vector) -> tuple[Vector, Vector]:
        return self._sweep(kernels.EXPECTATION, share, frequency)

    def curvature(self, direction: Vector, weights: Vector) -> tuple[Vector, Vector]:
        return self._sweep(kernels.CURVATURE, direction, weights)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        # NumPy checks the ranges here; the kernel does not.
        chosen = np.arange(self.shape[1])[chosen]
        rows = np.arange(self.shape[0])[slice(None) if bins is None else bins]
        out = np.empty((rows.size, chosen.size), np.float32)
        thread_map(
            lambda part: kernels.take_columns(self.matrix, rows[part], chosen, out[part]),
            row_parts(rows.size, self.shape[1]),
        )
        return out

    def restrict(self, chosen: Index) -> "DenseOperator":
        return DenseOperator(self.columns(chosen))

    def _sweep(self, mode: int, share: Vector, weights: Vector) -> tuple[Vector, Vector]:
        share = np.ascontiguousarray(share, dtype=np.float64)
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        if weights.shape + share.shape != self.shape:
            raise ValueError(f"vectors {weights.shape}, {share.shape} for a matrix {self.shape}")
        model = np.empty(self.shape[0])
        if len(self._parts) == 1:
            return model, kernels.sweep(self.matrix, mode, share, weights, model)
        backs = thread_map(
            lambda rows: kernels.sweep(self.matrix[rows], mode, share, weights[rows], model[rows]),
            self._parts,
        )
        return model, np.sum(backs, axis=0)


class TwoPassOperator:
    """The fused products, for operators that hold P by columns and so cannot fuse them."""

    def forward(self, share: Vector) -> Vector:
        raise NotImplementedError

    def adjoint(self, weights: Vector) -> Vector:
        raise NotImplementedError

    def expectation(self, share: Vector, frequency: Vector) -> tuple[Vector, Vector]:
        model = np.maximum(self.forward(share), kernels.SMALLEST_MODEL)
        return model, self.adjoint(frequency / model)

    def curvature(self, direction: Vector, weights: Vector) -> tuple[Vector, Vector]:
        change = self.forward(direction)
        return change, self.adjoint(weights * change)


class JoinedOperator(TwoPassOperator):
    """Two operators side by side, [left, right], with neither copied."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right = left, right
        self.in_memory = left.in_memory and right.in_memory
        self._split = left.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[0], self._split + self.right.shape[1]

    def forward(self, share: Vector) -> Vector:
        return self.left.forward(share[: self._split]) + self.right.forward(share[self._split :])

    def adjoint(self, weights: Vector) -> Vector:
        return np.concatenate([self.left.adjoint(weights), self.right.adjoint(weights)])

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        chosen = np.arange(self.shape[1])[chosen]
        on_left = chosen < self._split
        right = self.right.columns(chosen[~on_left] - self._split, bins)
        if not on_left.any():
            return right
        # A column that is wanted anyway holds the places of the right ones, which saves a copy.
        out = self.left.columns(np.where(on_left, chosen, chosen[on_left][0]), bins)
        out[:, ~on_left] = right
        return out

    def restrict(self, chosen: Index) -> Operator:
        if self.in_memory:
            return DenseOperator(self.columns(chosen))
        on_left = chosen < self._split
        right = self.right.columns(chosen[~on_left] - self._split)
        return with_columns(self.left.restrict(chosen[on_left]), right)


def with_columns(operator: Operator, extra: Matrix) -> Operator:
    """`operator` with the (bins, k) columns `extra` appended, for example backgrounds."""
    if extra.ndim != 2 or extra.shape[0] != operator.shape[0]:
        raise ValueError(f"columns {extra.shape} do not fit an operator {operator.shape}")
    return JoinedOperator(operator, DenseOperator(extra)) if extra.shape[1] else operator
