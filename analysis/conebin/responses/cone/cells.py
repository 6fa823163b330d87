"""The operator of cones on a grid's cells: a matrix where one fits, and else none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conebin.estimation.operator import DenseOperator, Operator
from conebin.events.arm_profile import ArmProfile
from conebin.responses.budget import keeps_matrix
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points, pair_values
from conebin.responses.cone.matrix_free import ConeOperator, nearness
from conebin.responses.cone.matrix_free_profile import CUT, compact_profile
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.progress import track

_CELLS_PER_REPORT, _CELLS_AT_ONCE = 10_000_000, 100_000
_FLOOR = 1e-9


@dataclass(frozen=True)
class Core(ArmProfile):
    """A profile without the tails that the matrix-free operator cuts off."""

    def __call__(self, arm: Vector) -> Vector:
        whole, top = super().__call__(arm), super().__call__(np.radians(self.offset))
        return np.maximum(whole - (CUT * top) ** 2 / whole, _FLOOR)


def cone_operator(
    cones: Cones,
    cells: Points,
    profile: ArmProfile,
    *,
    sharpness: Vector | float = 1.0,
    row_factor: Vector | float = 1.0,
    column_factor: Vector | float = 1.0,
    inverse_square: bool = False,
    core_shares: Callable[[], Vector] | None = None,
) -> Operator:
    """P[i, u] = row_factor[i] · profile(sharpness[i] · ARM) · column_factor[u], blurred by a cell.

    `inverse_square` divides by the square of the distance from the apex, in mm. Without a matrix,
    the profile's far tails are pooled. `core_shares` then gives the share of each column's events
    that the `Core` holds; by default that is its share of the profile's area.
    """
    rows, columns = (
        np.full(len(cones), row_factor, float),
        np.full(len(cells), column_factor, float),
    )
    if keeps_matrix(len(cones), len(cells)):
        matrix, table = (
            np.empty((len(cones), len(cells)), np.float32),
            profile.table(cells.blurs(0)),
        )
        step = max(1, _CELLS_PER_REPORT // len(cones))
        with track("Computing the cone response", total=len(cells)) as advance:
            for part in (slice(start, start + step) for start in range(0, len(cells), step)):
                some = cells[part]
                pair_values(cones, some, table, rows, columns[part], matrix, part.start, sharpness)
                if inverse_square:
                    matrix[:, part] *= nearness(cones.apexes, some.coordinates, some.size)
                advance(len(some))
        return DenseOperator(matrix)

    core = core_operator(cones, cells, profile, sharpness, rows, columns, inverse_square)
    if core_shares is None:
        areas = [each.table(np.zeros(1)).sum() for each in (Core(**vars(profile)), profile)]
        kept = np.full(len(cells), areas[0] / areas[1])
    else:
        kept = core_shares()
    lost = np.clip(1 - kept, 1e-6, 1) * (columns > 0)
    tail = core.tail() / lost.mean()
    return WithTails(core, tail + _FLOOR * tail.mean(), lost)


def core_operator(
    cones: Cones,
    cells: Points,
    profile: ArmProfile,
    sharpness: Vector | float = 1.0,
    row_factor: Vector | float = 1.0,
    column_factor: Vector | float = 1.0,
    inverse_square: bool = False,
) -> ConeOperator:
    """`cone_operator` with no matrix, and with no tails at all."""
    return ConeOperator(
        cones.axes,
        cones.theta,
        profile.half_width / sharpness,
        cells.coordinates,
        compact_profile(lambda x: profile(x * profile.half_width)),
        apexes=cones.apexes,
        cell_size=cells.size,
        row_factor=row_factor,
        column_factor=column_factor,
        inverse_square=inverse_square,
    )


class WithTails(Operator):
    """P[i, u] = core[i, u] + tail[i] · lost[u]: all columns' far tails have one shape.

    Each column keeps its whole sum, so that no count is lost from the image, and no row is empty.
    """

    in_memory = True

    def __init__(self, core: Operator, tail: Vector, lost: Vector) -> None:
        self.core, self._tail, self._lost, self.shape = core, tail, lost, core.shape

    def forward(self, share: Vector) -> Vector:
        return self.core.forward(share) + self._tail * (self._lost * share).sum()

    def adjoint(self, weights: Vector) -> Vector:
        return self.core.adjoint(weights) + self._lost * (self._tail * weights).sum()

    def expectation(
        self, share: Vector, frequency: Vector, offset: Vector | float = 0.0
    ) -> tuple[Vector, Vector]:
        offset = offset + self._tail * (self._lost * share).sum()
        model, gradient = self.core.expectation(share, frequency, offset)
        return model, gradient + self._lost * (self._tail * frequency / model).sum()

    def squared_adjoint(self, weights: Vector) -> Vector:
        """Σ weights · P² down each column."""
        assert isinstance(self.core, ConeOperator)
        mixed, squares = self.core.sums(weights * self._tail, weights)
        return squares + self._lost * (2 * mixed + self._lost * (weights * self._tail**2).sum())

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        out, tail = (
            self.core.columns(chosen, bins),
            self._tail[slice(None) if bins is None else bins],
        )
        step = 1 + _CELLS_AT_ONCE // max(len(chosen), 1)
        for rows in (slice(start, start + step) for start in range(0, len(out), step)):
            out[rows] += np.outer(tail[rows], self._lost[chosen])
        return out

    def narrowed(self, chosen: Index) -> Operator:
        return WithTails(self.core.restrict(chosen), self._tail, self._lost[chosen])

    def rows(self, chosen: slice) -> Operator | None:
        core = self.core.rows(chosen)
        return core and WithTails(core, self._tail[chosen].copy(), self._lost)
