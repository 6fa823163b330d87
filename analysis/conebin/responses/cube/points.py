"""A point source's column from a cube, undoing the pixel average and pooling the pixels' counts."""

from functools import lru_cache

import numpy as np
import xarray as xr

from conebin.grids.sky import ImageGrid
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.responses.components import Component, Halves, Place, Template
from conebin.responses.cube.binned import CubeProjection
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.local_polynomial import FEWEST_PIXELS, REACH, Neighbourhood
from conebin.responses.cube.patch import Patch
from conebin.responses.cube.reader import ColumnReader
from conebin.responses.points import BinCones, PointResponse
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.limits import available_memory

_READ_AT_ONCE_BYTES = 200_000_000
_KEPT_PIXELS = 2_000
_THETA_CLASSES, _AXIS_CLASSES = 8, 7
_TRUSTED_COUNTS = 2.0
"""Bins where the sharp column rests on fewer of the response's events lean on the wide one."""


class CubePointResponse(PointResponse):
    """It is its own `CountedColumns`."""

    grid: ImageGrid

    def __init__(self, projection: CubeProjection, response: xr.Dataset) -> None:
        super().__init__(projection)
        self.counted, self._occupied = self, projection.occupied
        self.layout = layout = projection.layout
        grid, domain = self.grid, projection.domain
        self.points, self.bands = grid.points(), len(layout.windows)
        self.sigma = _binned_resolution(layout, projection.arm_fwhm)
        self.pixel_size = max(grid.pixel_size)
        cube = response["probability"].transpose(*layout.cube.dims).data
        events = response["effective_events"].transpose(*layout.pixel_sizes).values.ravel()
        self.covered = events > 0
        self.pixel_noise = np.divide(1, events, np.zeros(len(events)), where=self.covered)
        widths = grid.pixel_size[0] * np.tile(np.cos(np.radians(grid.delta)), grid.shape[0])
        self._sizes = np.column_stack([widths, np.full(grid.pixels, grid.pixel_size[1])])
        self._black = np.tile(np.indices(grid.shape).sum(axis=0).ravel() % 2 == 0, domain.planes)
        self._neighbourhood = lru_cache(maxsize=256)(self._surround)
        self._patches: list[Patch] = []
        self._room = min(available_memory() / 4, _KEPT_PIXELS * 4 * layout.bins)
        self.reader = ColumnReader(cube.reshape(domain.size, layout.bins), self._room / 4)
        self._everywhere: dict[Component, Halves] = {}

    def blur(self, place: Place) -> float:
        return super().blur(place) + self.drift(place) * self.pixel_size

    def drift(self, place: Place) -> float:
        """Negligible until pixels are as wide as the resolution; at worst that of a pixel."""
        coarseness = (self.pixel_size / self.sigma / 4) ** 4
        return self.pixel_size / np.sqrt(12) * coarseness / (1 + coarseness)

    def noise(self, place: Place) -> float:
        return self._noise_of(place, self.neighbourhood(place).sharp[0])

    def shared_noise(self, drawn: Matrix) -> Vector:
        return drawn @ (drawn.sum(axis=0) * self.pixel_noise)

    def interpolation_error(self, place: Place) -> Vector:
        return self._combine(place, self.neighbourhood(place).finest_detail()[None])[0]

    def reaches(self, place: Place) -> bool:
        pixel = int(self.grid.locate(place.position))
        return pixel >= 0 and bool(self.covered[place.plane * self.grid.pixels + pixel])

    def area(self, place: Place) -> float:
        assert self.projection.sensitivity is not None
        near = self.neighbourhood(place)
        areas = self.projection.sensitivity[near.pixels]
        return float(max(near.sharp[0] @ areas, areas.min() / 2))

    def sharpened(self, place: Place, observed: Vector, expected: Vector) -> Place:
        return place

    def everywhere(self, values: Vector) -> Vector:
        return np.bincount(self._occupied, values, self.layout.bins).astype(float)

    def bin_cones(self) -> BinCones:
        space = self.layout.binning.space
        band, first, second, third = np.indices((self.bands, *space.shape), sparse=True)
        centres, (across, up, angles) = space.coords(), space.shape
        w1, w2 = np.broadcast_arrays(centres["w1"].values[first], centres["w2"].values[second])
        axes = np.stack([w1, w2, np.ones_like(w1)], axis=-1)
        return BinCones(
            axes / np.linalg.norm(axes, axis=-1, keepdims=True),
            np.degrees(np.arccos(centres["cos_theta"].values))[third],
            (angles - 1 - third) * min(_THETA_CLASSES, angles) // angles,
            first * _AXIS_CLASSES // across * _AXIS_CLASSES + second * _AXIS_CLASSES // up,
            band,
        )

    def drawn_from(self, place: Place) -> Vector:
        near = self.neighbourhood(place)
        return np.bincount(near.pixels, near.sharp[0], len(self.pixel_noise)).astype(float)

    def blind(self, tests: Matrix, parameter: int, template: Template, total: float) -> None:
        """That is the two marginals."""
        shape = (self.bands, -1, self.layout.binning.space.shape[2])
        product = template.smooth.reshape(shape)[template.band]
        table = tests.reshape(len(tests), *shape)[:, template.band]
        table -= (table @ product.sum(axis=0))[:, :, None]
        table -= (product.sum(axis=1) @ table)[:, None, :]
        table[parameter] = 1 / total

    def neighbourhood(self, place: Place) -> Neighbourhood:
        return self._neighbourhood(place.plane, tuple(place.position))

    def halves(self, place: Place, *, curved: bool) -> Halves:
        """The rows in all bins, from the black pixels of a chessboard and from the white."""
        near, rows = self.neighbourhood(place), 6 if curved else 3
        black = self._black[near.pixels]
        colours = [black, ~black] if 0 < black.mean() < 1 else [np.ones_like(black)] * 2
        sharp = [near.sharp[:rows] * each * 2 / np.sum(colours, axis=0) for each in colours]
        soft = [near.soft(each)[:rows] for each in colours]
        halves = Halves(*self._combine(place, np.vstack(sharp + soft)).reshape(2, 2, rows, -1))
        # Half a count in every bin keeps the test functions bounded where the response is empty.
        halves.soft[:, 0] += soft[0][0] ** 2 @ self.pixel_noise[near.pixels] / 2 + 1e-9
        return halves

    def wide_column(self, place: Place) -> tuple[Vector, float]:
        weights = self.neighbourhood(place).wide(1)
        return self._combine(place, weights[None])[0], self._noise_of(place, weights)

    def heavy_variance(self, place: Place) -> Vector:
        """Weighted transport reaches the bins far from the cone with few and heavy events."""
        return self._patch(place).heavy_variance

    def component_halves(self, components: tuple[Component, ...]) -> list[Halves]:
        """In all bins. Those on the sky are read together when first needed, as that is slow."""
        new = [c for c in components if c.halves is None and c not in self._everywhere]
        if new:
            weights = np.array([each.sky for each in new], np.float32)
            pixels = np.flatnonzero(weights.any(axis=0))
            parts = 1 + 4 * len(pixels) * self.layout.bins // _READ_AT_ONCE_BYTES
            sums = sum(
                weights[:, k] @ self._sharp_and_soft(k) for k in np.array_split(pixels, parts)
            )
            both = np.broadcast_to(sums, (2, 2, len(new), self.layout.bins))
            for row, component in enumerate(new):
                self._everywhere[component] = Halves(*both[:, :, row, None].swapaxes(0, 1))
        return [each.halves or self._everywhere[each] for each in components]

    def _sharp_and_soft(self, pixels: Index) -> Matrix:
        """Emission that is spread out averages so many pixels that one column serves as both."""
        return self.reader.read(pixels)

    def _noise_of(self, place: Place, weights: Vector) -> float:
        drawn = np.bincount(self.neighbourhood(place).pixels, weights, len(self.pixel_noise))
        return float(self.shared_noise(drawn[None].astype(float))[0])

    def _surround(self, plane: int, position: tuple[float, ...]) -> Neighbourhood:
        centre = np.array(position)
        pixels, distances = self._distances(Place(plane, centre))
        enough = min(FEWEST_PIXELS, len(pixels) - 1)
        window = max(
            min(0.6 * self.sigma, 3 * self.pixel_size),
            0.8 * self.pixel_size,
            np.partition(distances, enough)[enough] / REACH,
        )
        inside = pixels[distances <= REACH * window]
        local = inside % self.grid.pixels
        offsets = self.grid.offsets(centre, self.points[local])
        return Neighbourhood(inside, offsets, self._sizes[local], window)

    def _distances(self, place: Place) -> tuple[Index, Vector]:
        """The sky columns of a line that have a response, and how far they are in degrees."""
        first, count = place.plane * self.grid.pixels, self.grid.pixels
        pixels = np.flatnonzero(self.covered[first : first + count])
        cosines = self.points[pixels] @ place.position
        return pixels + first, np.degrees(np.arccos(np.clip(cosines, -1, 1)))

    def _compute(
        self, plane: int, position: tuple[float, ...], curved: bool, size: float
    ) -> Matrix:
        rows = self._positive(Place(plane, np.array(position)), curved)
        totals, rows = rows.sum(axis=1, dtype=float), rows[:, self._occupied].astype(float)
        rows[1:] -= np.outer(totals[1:] / totals[0], rows[0])
        return rows / totals[0]

    def _positive(self, place: Place, curved: bool) -> Matrix:
        """A likelihood needs a positive column, so sparse bins are drawn toward the wide one."""
        near = self.neighbourhood(place)
        weights = np.vstack([near.wide(0), near.sharp[: 6 if curved else 3]])
        columns = self._combine(place, weights)
        wide_noise, noise = (weights[:2] ** 2 @ self.pixel_noise[near.pixels]).tolist()
        wide = np.maximum(columns[0], wide_noise / 2 + 1e-10)
        trust = wide / (wide + _TRUSTED_COUNTS * noise)
        rows = columns[1:] * (trust * (columns[1] > 0))
        rows[0] += (1.001 - trust) * wide
        return rows

    def _combine(self, place: Place, weights: Matrix) -> Matrix:
        """`weights` @ the columns of a place's neighbourhood."""
        patch = self._patch(place)
        padded = np.zeros((len(weights), len(patch.pixels)), np.float32)
        padded[:, np.searchsorted(patch.pixels, self.neighbourhood(place).pixels)] = weights
        return np.ascontiguousarray(padded @ patch.columns)

    def _patch(self, place: Place) -> Patch:
        """The columns round a place. They are kept, since a fit returns to them."""
        near, patches = self.neighbourhood(place), self._patches
        for index in reversed(range(len(patches))):
            if patches[index].holds[near.pixels].all():
                patches.append(patches.pop(index))
                return patches[-1]
        while patches and sum(each.nbytes for each in patches) > self._room:
            patches.pop(0)
        pixels, distances = self._distances(place)
        pixels = pixels[distances <= REACH * near.window + self.pixel_size / 2]
        columns = self.reader.read(pixels, will_return=True)
        patches.append(Patch(pixels, columns, self.pixel_noise, self.grid.shape[1]))
        return patches[-1]


def _binned_resolution(layout: Layout, arm_fwhm: float) -> float:
    """The ARM, widened by typical data bins. The narrower bins tell most, hence 24 and not 12."""
    space = layout.binning.space
    theta = np.ptp(space.cos_theta_range) / space.shape[2] / np.sin(np.radians(50))
    axis = 2 * np.sqrt(space.w_limit) / min(space.shape[:2])
    return float(
        np.sqrt((arm_fwhm / FWHM_PER_SIGMA) ** 2 + np.sum(np.degrees([theta, axis]) ** 2) / 24)
    )
