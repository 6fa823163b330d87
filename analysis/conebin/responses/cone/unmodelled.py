"""The events that lie on no source's cone, as a smooth ratio to the shuffled events.

Their θ need not be spread like a source's: partly absorbed photons crowd at large θ. Nor need θ be
independent of the axis: a glow from one side ties the two together, as a very wide source would.
So the ratio is a sum of products of a cell of axes and a band of θ, and of patches of sky,
all far wider than the ARM.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.events.arm_profile import GAUSSIAN, ArmProfile
from conebin.grids.trials import AnyDirection
from conebin.responses.cone.columns import ConeColumns
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.support.arrays import Matrix, Vector

_MOST_BANDS = 8
_EVENTS_PER_BAND = 100
_EVENTS_PER_PRODUCT = 50
_NARROWEST_CELL = 15.0
"""Degrees."""
_FWHMS_PER_CELL = 2.5
_PATCH_SPACING = 1.2
"""In cells."""
_CANDIDATES = 2000
_STEPS = 25
_PRIOR_EVENTS = 3.0
"""Added to every band, so that none is empty and a few events leave the ratio flat."""
_NEEDED = 3.0
"""σ by which a glow must beat bands alone."""


@dataclass(frozen=True)
class Unmodelled:
    """`column` has a mean of 1 over shuffled events."""

    column: Vector
    log_likelihood: float
    parameters: int

    def beats(self, other: "Unmodelled") -> bool:
        """By more than its extra parameters gain by chance."""
        extra = (self.parameters - other.parameters) / 2
        return self.log_likelihood - other.log_likelihood > extra + _NEEDED * np.sqrt(extra) > 0


class Remainder:
    """Fits what some sources, with the columns `known` and these `shares`, leave of the cones."""

    def __init__(self, cones: Cones, known: Matrix, shares: Vector, weight: float) -> None:
        self._cones, self._known, self._shares = cones, known.astype(np.float32), shares
        self._counts = (cones.weights / weight).astype(np.float32)

    @cached_property
    def in_bands(self) -> Unmodelled:
        """As a function of θ alone."""
        return self._fitted(np.ones((len(self._cones), 1), np.float32))

    def glow(self, columns: ConeColumns, radius: float) -> Unmodelled | None:
        """As a function of the axis too, if the events call for that.

        It stays wider than the largest source, of this `radius` in degrees.
        """
        width = max(_NARROWEST_CELL, _FWHMS_PER_CELL * np.hypot(columns.profile.fwhm, 2 * radius))
        most = self._counts.sum() / _EVENTS_PER_PRODUCT / self._bands.shape[1]
        cells = _axis_cells(self._cones.axes, width, most)
        if cells.shape[1] < 2:
            return None
        count = min(4 * np.pi / np.radians(_PATCH_SPACING * width) ** 2, 3 * most)
        patches = AnyDirection((max(int(count), 6),))
        soft = ConeColumns(columns.shuffled, ArmProfile(1.5 * patches.cell_width, GAUSSIAN), 1.0)
        sky = soft.at(self._cones, Points.on(patches, patches.points(), 0.0)).T
        glow = self._fitted(cells, sky)
        return glow if glow.beats(self.in_bands) else None

    def with_sky(self, columns: Matrix) -> float:
        """The log-likelihood of bands together with some more `columns`."""
        return self._fitted(np.ones((len(self._cones), 1), np.float32), columns).log_likelihood

    @cached_property
    def _bands(self) -> Matrix:
        """Triangles in θ, one at each of some quantiles, that sum to 1."""
        theta, count = self._cones.theta, int(self._counts.sum() // _EVENTS_PER_BAND)
        count = min(max(count, 1), _MOST_BANDS)
        order = np.argsort(theta)
        places = np.searchsorted(
            np.cumsum(self._counts[order], dtype=float),
            np.linspace(0.02, 0.98, count) * self._counts.sum(),
        )
        knots = np.unique(theta[order[places]])
        return np.array([np.interp(theta, knots, top) for top in np.eye(len(knots))], np.float32).T

    def _fitted(self, cells: Matrix, sky: Matrix | None = None) -> Unmodelled:
        """By EM from a flat ratio, which leaves the finest modes nearly flat."""
        counts, total = self._counts, self._counts.sum()
        # With the cones along the last axis, every product runs over long rows.
        cells, bands = np.ascontiguousarray(cells.T), self._bands.T
        flat = np.outer(cells @ counts, bands @ counts) / total**2 + 1e-20
        shares, rest = self._shares.astype(np.float32), max(1 - self._shares.sum(), 0.05)
        sky = np.empty((0, len(counts)), np.float32) if sky is None else sky
        levels = np.full(len(sky), rest / 2 / max(len(sky), 1), np.float32)
        heights = np.full(flat.shape, rest - levels.sum(), np.float32)
        for _ in range(_STEPS):
            own = np.einsum("ij,ij->j", np.dot(heights.T, cells), bands) + levels @ sky
            pulls = counts / (model := own + shares @ self._known + 1e-20) / total
            heights *= cells @ (bands * pulls).T / flat
            shares *= self._known @ pulls
            levels *= sky @ pulls
        heights += _PRIOR_EVENTS * len(bands) / total
        own = np.einsum("ij,ij->j", np.dot(heights.T, cells), bands) + levels @ sky
        column = own.astype(float) / (np.sum(heights * flat) + levels.sum())
        return Unmodelled(column, float(counts @ np.log(model, dtype=float)), flat.size + len(sky))


def _axis_cells(axes: Matrix, narrowest: float, most: float) -> Matrix:
    """Each axis's share in overlapping cells, whose centres lie as far apart as they can."""
    some = axes[:: -(-len(axes) // _CANDIDATES)]
    centres = [some[np.argmax(some @ some.mean(axis=0))]]
    nearest = some @ centres[0]
    # The very farthest axes are strays, which would get cells of their own.
    while (spacing := np.arccos(np.clip(np.quantile(nearest, 0.01), -1, 1))) > np.radians(
        narrowest
    ):
        if len(centres) + 1 > most:
            break
        centres.append(some[np.argsort(nearest)[len(some) // 100]])
        nearest = np.maximum(nearest, some @ centres[-1])
    closeness = (axes @ np.transpose(centres)).astype(np.float32)
    closeness -= closeness.max(axis=1, keepdims=True)
    shares = np.exp(
        np.maximum(closeness * np.float32(3 / max(spacing, np.radians(narrowest)) ** 2), -30)
    )
    return shares / shares.sum(axis=1, keepdims=True)
