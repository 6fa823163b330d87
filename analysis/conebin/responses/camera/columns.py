"""The columns of a camera's response: ratios to the density of the events of an even sky.

By Bayes' rule, that ratio for a source at n is p(n | event) over its mean Z(n). Each part of p has
its own Z, and the share of the source's events that transport gives it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from conebin.estimation.operator import DenseOperator, Operator
from conebin.events.arm_profile import ArmProfile
from conebin.responses.budget import dense_rows
from conebin.responses.camera.origins import Origins, Part
from conebin.responses.camera.rows import Rows
from conebin.responses.cone.cells import cone_operator
from conebin.responses.cone.kernels import Points, pair_values
from conebin.responses.cone.matrix_free import nearness
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.progress import track

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class CameraColumns:
    profile: ArmProfile
    parts: list[Part]
    rest: Vector
    """The column of the events that lie on no cone."""

    @classmethod
    def of(cls, origins: Origins, rows: Rows) -> Self:
        parts, rest = origins.parts(rows.cones, rows.classes, rows.energies)
        # A carried camera's events on no cone come at the rate of all its events.
        mean = origins.frequency @ origins.shares[2] / (4 * np.pi)
        return cls(origins.profile, parts, rest * rows.tempo / mean)

    def at(self, points: Points, areas: Matrix, norms: Matrix) -> Matrix:
        """(rows, points), given each part's `areas` and `norms` there."""
        shares, table = _shares(areas), self.profile.table(points.blurs(0))
        total = np.outer(self.rest.astype(np.float32), shares[2].astype(np.float32))
        own = np.empty_like(total)
        for (cones, sharpness, heights), factors in zip(self.parts, shares / norms, strict=False):
            pair_values(cones, points, table, heights, factors, own, 0, sharpness)
            if points.coordinates[:, 3].any():
                own *= nearness(cones.apexes, points.coordinates, points.size)
            total += own
        return total

    def operator(self, cells: Points, areas: Matrix, norms: Matrix) -> Operator:
        """A matrix where one fits, and else none."""
        if len(self.rest) <= dense_rows(len(cells)):
            matrix = np.empty((len(self.rest), len(cells)), np.float32)
            step = max(1, _CELLS_AT_ONCE // len(matrix))
            with track("Projecting the response", total=len(cells)) as advance:
                for some in (slice(start, start + step) for start in range(0, len(cells), step)):
                    matrix[:, some] = self.at(cells[some], areas[:, some], norms[:, some])
                    advance(len(cells[some]))
            return DenseOperator(matrix)
        shares = _shares(areas)
        terms = [
            cone_operator(
                cones,
                cells,
                self.profile,
                sharpness=sharpness,
                row_factor=heights,
                column_factor=factors,
                inverse_square=bool(cells.coordinates[:, 3].any()),
            )
            for (cones, sharpness, heights), factors in zip(
                self.parts, shares / norms, strict=False
            )
        ]
        return _Sum(terms, self.rest, shares[2])


def _shares(areas: Matrix) -> Matrix:
    return areas / np.maximum(areas.sum(axis=0), 1e-300)


class _Sum(Operator):
    """Of some operators, and of the outer product of `rest` and `missed`."""

    in_memory = True

    def __init__(self, terms: list[Operator], rest: Vector, missed: Vector) -> None:
        self._terms, self._rest, self._missed, self.shape = terms, rest, missed, terms[0].shape

    def forward(self, share: Vector) -> Vector:
        return sum(
            (each.forward(share) for each in self._terms), self._rest * (self._missed @ share)
        )

    def adjoint(self, weights: Vector) -> Vector:
        back = self._missed * (self._rest @ weights)
        return sum((each.adjoint(weights) for each in self._terms), back)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rest = self._rest[slice(None) if bins is None else bins]
        out = np.outer(rest.astype(np.float32), self._missed[chosen].astype(np.float32))
        for each in self._terms:
            out += each.columns(chosen, bins)
        return out

    def narrowed(self, chosen: Index) -> Operator:
        if self.shape[0] <= dense_rows(4 * len(chosen)):
            return DenseOperator(self.columns(chosen))
        return _Sum(
            [each.restrict(chosen) for each in self._terms], self._rest, self._missed[chosen]
        )

    def rows(self, chosen: slice) -> Operator | None:
        terms = [part for each in self._terms if (part := each.rows(chosen))]
        is_whole = len(terms) == len(self._terms)
        return _Sum(terms, self._rest[chosen].copy(), self._missed) if is_whole else None
