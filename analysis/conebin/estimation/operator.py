"""The linear operator P that an estimator sees: one row per occupied bin, one column per pixel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from conebin.estimation import kernels
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import thread_map

CELLS_PER_PART = 1_000_000
"""A smaller part of a matrix is swept faster than it is handed to a thread."""

MAX_PARTS = 16

FETCHED_BYTES = 500_000_000
"""How much of an operator is made into a dense matrix at a time."""


@dataclass(frozen=True, eq=False)
class EStep:
    """Shares ρ, with their gradient g = Pᵀ(f / q) and their model q = Pρ."""

    share: Vector
    gradient: Vector
    log_model: float
    """Σ f log q."""
    get_model: Callable[[], Vector]
    """The model may lie on workers, and few steps need more of it than `log_model`."""

    @cached_property
    def model(self) -> Vector:
        return self.get_model()

    @property
    def explained(self) -> float:
        """Σρg, which is 1 unless some bin is explained by no column."""
        return float((self.share * self.gradient).sum())


class Operator(ABC):
    """A non-negative matrix P. Vectors in and out are float64.

    Only `shape`, `forward` and `adjoint` are needed; override the rest where it is quicker.
    Operators never change once built, so that several threads can solve on one.
    """

    shape: tuple[int, int]
    """(bins, columns)."""

    in_memory = False
    """Whether `columns` is cheap. If not, solvers ask for each column once, and keep it."""

    exact_columns = False
    """Whether P's entries are float32 values, so that a matrix of `columns` can stand in for it."""

    narrows_freely = False
    """Whether `narrowed` copies nothing, and is as quick as a matrix of its columns."""

    @abstractmethod
    def forward(self, share: Vector) -> Vector:
        """Pρ."""

    @abstractmethod
    def adjoint(self, weights: Vector) -> Vector:
        """Pᵀw."""

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        """q = Pρ + offset, kept above zero, and g = Pᵀ(f / q)."""
        model = np.maximum(self.forward(share) + offset, kernels.SMALLEST_MODEL)
        return model, self.adjoint(frequency / model)

    def e_step(self, share: Vector, weights: Vector) -> EStep:
        """`weights` (f) must not be changed afterwards."""
        model, gradient = self.expectation(share, weights)
        with np.errstate(invalid="ignore"):  # `Problem.start` says what is wrong
            return EStep(share, gradient, float((weights * np.log(model)).sum()), lambda: model)

    def curvature(self, direction: Vector, weights: Vector) -> tuple[Vector, Vector]:
        """Pd and Pᵀ(w · Pd)."""
        change = self.forward(direction)
        return change, self.adjoint(weights * change)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        """P[:, chosen], or its rows `bins`, as a new float32 C array."""
        rows, chosen = self._checked(bins, chosen)
        out = np.empty((rows.size, chosen.size), np.float32)
        if rows.size < chosen.size:
            for k, row in enumerate(rows):
                out[k] = self.adjoint(np.eye(1, self.shape[0], row)[0])[chosen]
        else:
            for k, column in enumerate(chosen):
                out[:, k] = self.forward(np.eye(1, self.shape[1], column)[0])[rows]
        return out

    def restrict(self, chosen: Index) -> "Operator":
        """The operator of the `chosen` columns, which are given in rising order."""
        fits = 4 * self.shape[0] * chosen.size <= FETCHED_BYTES
        if fits and self.exact_columns and not self.narrows_freely:
            return DenseOperator(self.columns(chosen))
        return self.narrowed(chosen)

    def narrowed(self, chosen: Index) -> "Operator":
        """`restrict`, where a dense matrix would be too large or not exact."""
        return Selection(self, chosen)

    def rows(self, chosen: slice) -> "Operator | None":
        """The operator of the `chosen` rows, if it costs only their share of the whole."""
        return None

    def _checked(self, bins: Index | None, chosen: Index) -> tuple[Index, Index]:
        """Both as places from 0. NumPy checks their ranges, which kernels do not."""
        rows = np.arange(self.shape[0])[slice(None) if bins is None else bins]
        return rows, np.arange(self.shape[1])[chosen]


_OFFERED = tuple(name for name in dir(Operator) if not name.startswith("_"))


def as_operator(given: Any) -> Operator:
    """Any object with `shape`, `forward` and `adjoint`, with defaults for whatever it lacks."""
    return given if all(hasattr(given, name) for name in _OFFERED) else _Completed(given)


class _Completed(Operator):
    def __init__(self, given: Any) -> None:
        self._given, self.shape = given, tuple(given.shape)
        vars(self).update({name: getattr(given, name) for name in _OFFERED if hasattr(given, name)})

    def forward(self, share: Vector) -> Vector:
        return self._given.forward(share)

    def adjoint(self, weights: Vector) -> Vector:
        return self._given.adjoint(weights)


def row_parts(bins: int, columns: int) -> list[slice]:
    """Rows split for threads. The split depends on the shape alone, and so do the sums."""
    wanted = min(max(bins * columns // CELLS_PER_PART, 1), MAX_PARTS)
    parts = 2 ** int(np.log2(wanted))
    return [slice(*ends) for ends in pairwise(bins * k // parts for k in range(parts + 1))]


class SweptOperator(Operator):
    """An operator whose products are all modes of one compiled pass over its rows."""

    in_memory = exact_columns = True

    def forward(self, share: Vector) -> Vector:
        return self._sweep(kernels.FORWARD, share, np.zeros(self.shape[0]))[0]

    def adjoint(self, weights: Vector) -> Vector:
        return self._sweep(kernels.ADJOINT, np.zeros(self.shape[1]), weights)[1]

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        return self._sweep(kernels.EXPECTATION, share, frequency, offset)

    def curvature(self, direction: Vector, weights: Vector) -> tuple[Vector, Vector]:
        return self._sweep(kernels.CURVATURE, direction, weights)

    def _sweep(
        self, mode: int, share: Vector, weights: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        share = np.ascontiguousarray(share, dtype=np.float64)
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        if weights.shape + share.shape != self.shape:
            raise ValueError(f"vectors {weights.shape}, {share.shape} for a matrix {self.shape}")
        model = np.full(self.shape[0], offset, np.float64)
        return model, self._pass(mode, share, weights, model)

    @abstractmethod
    def _pass(self, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
        """What `kernels.sweep` does, over all rows."""


class DenseOperator(SweptOperator):
    """An operator over a (bins, columns) matrix in memory, stored as float32."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = np.ascontiguousarray(matrix, dtype=np.float32)
        bins, columns = self.matrix.shape
        self.shape, self._parts = (bins, columns), row_parts(bins, columns)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rows, chosen = self._checked(bins, chosen)
        out = np.empty((rows.size, chosen.size), np.float32)
        thread_map(
            lambda part: kernels.take_columns(self.matrix, rows[part], chosen, out[part]),
            row_parts(rows.size, self.shape[1]),
        )
        return out

    def narrowed(self, chosen: Index) -> Operator:
        return DenseOperator(self.columns(chosen))

    def rows(self, chosen: slice) -> Operator:
        return DenseOperator(self.matrix[chosen])

    def _pass(self, mode: int, share: Vector, weights: Vector, model: Vector) -> Vector:
        room = kernels.aligned_zeros(len(self._parts) + 1, share.size)
        room[-1] = share

        def sweep(k: int) -> None:
            rows = self._parts[k]
            kernels.sweep(self.matrix[rows], mode, room[-1], weights[rows], model[rows], room[k])

        thread_map(sweep, range(len(self._parts)))
        return room[:-1].sum(axis=0)


class Selection(Operator):
    """The `chosen` columns of an operator, whose own products it uses.

    `fetched`, a dense copy of them, only serves `columns`: it is too rough for a certificate.
    """

    def __init__(self, whole: Operator, chosen: Index, fetched: Operator | None = None) -> None:
        self._whole, self._chosen, self._fetched = whole, chosen, fetched
        self.shape = whole.shape[0], chosen.size
        self.in_memory = whole.in_memory or fetched is not None

    def forward(self, share: Vector) -> Vector:
        padded = np.zeros(self._whole.shape[1])
        padded[self._chosen] = share
        return self._whole.forward(padded)

    def adjoint(self, weights: Vector) -> Vector:
        return self._whole.adjoint(weights)[self._chosen]

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        if self._fetched is None:
            return self._whole.columns(self._chosen[chosen], bins)
        return self._fetched.columns(chosen, bins)

    def narrowed(self, chosen: Index) -> Operator:
        fetched = self._fetched and self._fetched.restrict(chosen)
        return Selection(self._whole, self._chosen[chosen], fetched)


class JoinedOperator(Operator):
    """Two operators side by side, [left, right], with neither copied. `left` is the larger."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right = left, right = as_operator(left), as_operator(right)
        if left.shape[0] != right.shape[0]:
            raise ValueError(f"columns {right.shape} do not fit an operator {left.shape}")
        self._split = left.shape[1]
        self.shape = left.shape[0], self._split + right.shape[1]
        self.in_memory = left.in_memory and right.in_memory
        self.exact_columns = left.exact_columns and right.exact_columns
        self.narrows_freely = left.narrows_freely

    def forward(self, share: Vector) -> Vector:
        return self.left.forward(share[: self._split]) + self.right.forward(share[self._split :])

    def adjoint(self, weights: Vector) -> Vector:
        return np.concatenate([self.left.adjoint(weights), self.right.adjoint(weights)])

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        offset = offset + self.right.forward(share[self._split :])
        model, gradient = self.left.expectation(share[: self._split], frequency, offset)
        return model, np.concatenate([gradient, self.right.adjoint(frequency / model)])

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

    def narrowed(self, chosen: Index) -> Operator:
        on_left = chosen < self._split
        right = self.right.restrict(chosen[~on_left] - self._split)
        return JoinedOperator(self.left.restrict(chosen[on_left]), right)

    def rows(self, chosen: slice) -> Operator | None:
        left, right = self.left.rows(chosen), self.right.rows(chosen)
        return left and right and JoinedOperator(left, right)


def with_columns(operator: Operator, extra: Matrix) -> Operator:
    """`operator` with the (bins, k) columns `extra` appended, for example backgrounds."""
    joined = JoinedOperator(operator, DenseOperator(extra))
    return joined if extra.shape[1] else joined.left


class StackedOperator(Operator):
    """Operators one above another, over `columns` in all, with none copied.

    Each layer is (operator, places, scale): its column j, times scale[j], is part of the stack's
    column places[j]. Places rise, and a layer is zero in the columns that it does not name.
    """

    def __init__(self, layers: Sequence[tuple[Operator, Index, Vector]], columns: int) -> None:
        self._layers = [(as_operator(each), places, scale) for each, places, scale in layers]
        edges = np.cumsum([0, *(each.shape[0] for each, _, _ in layers)]).tolist()
        self._rows = [slice(*ends) for ends in pairwise(edges)]
        self.shape = edges[-1], columns
        self.in_memory = all(each.in_memory for each, _, _ in self._layers)

    def forward(self, share: Vector) -> Vector:
        return np.concatenate([each.forward(share[at] * scale) for each, at, scale in self._layers])

    def adjoint(self, weights: Vector) -> Vector:
        back = np.zeros(self.shape[1])
        for (each, at, scale), rows in zip(self._layers, self._rows, strict=True):
            back[at] += scale * each.adjoint(weights[rows])
        return back

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        model, back = np.full(self.shape[0], offset, np.float64), np.zeros(self.shape[1])
        for (each, at, scale), rows in zip(self._layers, self._rows, strict=True):
            model[rows], own = each.expectation(share[at] * scale, frequency[rows], model[rows])
            back[at] += scale * own
        return model, back

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        bins, chosen = self._checked(bins, chosen)
        out = np.zeros((bins.size, chosen.size), np.float32)
        for (each, at, scale), rows in zip(self._layers, self._rows, strict=True):
            inside, named = (rows.start <= bins) & (bins < rows.stop), np.isin(chosen, at)
            own = np.searchsorted(at, chosen[named])
            out[np.ix_(inside, named)] = each.columns(own, bins[inside] - rows.start) * scale[own]
        return out

    def narrowed(self, chosen: Index) -> Operator:
        layers = []
        for each, at, scale in self._layers:
            kept = np.flatnonzero(np.isin(at, chosen))
            layers.append((each.restrict(kept), np.searchsorted(chosen, at[kept]), scale[kept]))
        return StackedOperator(layers, chosen.size)

    def rows(self, chosen: slice) -> Operator | None:
        wanted, layers = np.arange(self.shape[0])[chosen], []
        for (each, at, scale), rows in zip(self._layers, self._rows, strict=True):
            own = wanted[(rows.start <= wanted) & (wanted < rows.stop)] - rows.start
            part = each.rows(slice(own[0], own[-1] + 1, chosen.step) if own.size else slice(0))
            if part is None:
                return None
            if own.size:
                layers.append((part, at, scale))
        return StackedOperator(layers, self.shape[1])
