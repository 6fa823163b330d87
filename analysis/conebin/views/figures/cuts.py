"""The planes that a figure shows: each line of a sky, or three slices of a volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from conebin.grids.directions import to_vector
from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.views.comparison.scene import Axis, cube_axes, lines_of, peak_cell


@dataclass(frozen=True)
class Cut:
    """A plane through `cell` of the cube over (line, α, δ) or (x, y, z)."""

    axes: Sequence[Axis]
    across: int
    up: int
    cell: tuple[int, ...]
    caption: str

    @property
    def normal(self) -> int:
        return 3 - self.across - self.up

    def plane(self, cube: np.ndarray) -> Matrix:
        """Values by (across, up)."""
        return cube.take(self.cell[self.normal], self.normal)

    def edges(self, axis: int) -> np.ndarray:
        """An axis without thickness is drawn 1 mm thick."""
        edges = np.array(self.axes[axis].edges)
        return edges if edges[-1] > edges[0] else edges + np.array([-0.5, 0.5])

    def middle(self, axis: int) -> float:
        """The coordinate of the cell's centre."""
        return float(self.edges(axis)[self.cell[axis] :][:2].mean())


def cuts_of(images: xr.Dataset, through: Sequence[float] | None) -> list[Cut]:
    """`through` is a position in degrees or mm; by default, the first method's peak."""
    axes, grid = cube_axes(images), grid_of(images)
    if isinstance(grid, ImageGrid):
        lines = lines_of(images)
        cuts = []
        for plane in range(max(1, len(lines))):
            # Without the peak of all lines together, which may lie elsewhere.
            one_line = (
                images.isel(line=[plane]).drop_vars("peak_alpha", errors="ignore")
                if lines
                else images
            )
            pixel = peak_cell(one_line)[1:] if through is None else _pixel_at(grid, through)
            caption = f"{lines[plane]:.1f} keV" if lines else ""
            cuts.append(Cut(axes, 1, 2, (plane, *pixel), caption))
        return cuts
    cell = tuple(peak_cell(images) if through is None else _voxel_at(axes, through))
    pairs = list(combinations(range(3), 2))
    wide = [pair for pair in pairs if all(grid.shape[axis] > 1 for axis in pair)]
    cuts = []
    for across, up in wide or [max(pairs, key=lambda pair: sum(grid.shape[k] for k in pair))]:
        normal = 3 - across - up
        caption = f"{grid.dims[normal]} = {plain_number(grid.centres[normal][cell[normal]])} mm"
        cuts.append(Cut(axes, across, up, cell, caption))
    return cuts


def plain_number(value: float) -> str:
    return f"{round(float(value), 2) + 0.0:g}".replace("-", "\N{MINUS SIGN}")


def _position(through: Sequence[float], length: int, meaning: str) -> np.ndarray:
    try:
        position = np.asarray(through, dtype=float)
    except (TypeError, ValueError):
        position = np.empty(0)
    if position.shape != (length,) or not np.isfinite(position).all():
        raise InputError(f"through={through!r} is not a position. Give {meaning}.")
    return position


def _pixel_at(grid: ImageGrid, through: Sequence[float]) -> list[int]:
    pixel = grid.locate(to_vector(*_position(through, 2, "longitude and latitude in degrees")))
    if pixel < 0:
        raise InputError(f"through={through!r} lies outside the image. Give a point within it.")
    return [int(index) for index in np.unravel_index(pixel, grid.shape)]


def _voxel_at(axes: Sequence[Axis], through: Sequence[float]) -> list[int]:
    pairs = list(zip(axes, _position(through, 3, "x, y and z in mm"), strict=True))
    if not all(axis.edges[0] <= value <= axis.edges[-1] for axis, value in pairs):
        raise InputError(f"through={through!r} lies outside the volume. Give a point within it.")
    return [int(np.searchsorted(axis.edges[1:-1], value)) for axis, value in pairs]
