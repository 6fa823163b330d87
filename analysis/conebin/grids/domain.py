"""What an image is over: a grid, and named axes such as the line."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from conebin.grids import healpix, sky, volume  # noqa: F401  Importing a grid makes it known.
from conebin.grids.grid import Grid
from conebin.support.arrays import Index
from conebin.support.errors import InputError
from conebin.support.schema import Variable, label

BAND = "energy"
"""The axis of bands."""


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[Any, ...]
    variable: Variable
    spans: tuple[tuple[float, float], ...] = ()
    """The bands that its values stand for, if they do."""

    def describe(self, index: int, form: str = ".1f") -> str:
        value = self.values[index]
        for low, high in self.spans:
            if low < value < high:
                return f"{low:{form}}–{high:{form}} {self.variable.units}"
        return value if isinstance(value, str) else f"{value:{form}} {self.variable.units}".strip()


@dataclass(frozen=True)
class Domain:
    """Each combination of the axes' values is one plane: an image on the grid."""

    grid: Grid
    axes: tuple[Axis, ...] = ()

    @classmethod
    def of_lines(cls, grid: Grid, lines: tuple[float, ...]) -> "Domain":
        """With an axis of lines, in keV, only if there are several."""
        axis = Axis("line", lines, Variable("emitted energy", "keV"))
        return cls(grid, (axis,) if len(lines) > 1 else ())

    @classmethod
    def of_bands(cls, grid: Grid, bands: tuple[tuple[float, float], ...]) -> "Domain":
        """With an axis of the bands' geometric means, in keV, only if there are several."""
        if len(bands) < 2:
            return cls(grid)
        middles = tuple(math.sqrt(low * high) for low, high in bands)
        return cls(grid, (Axis(BAND, middles, Variable("middle of the band", "keV"), bands),))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, name: str = "intensity") -> "Domain":
        """Of images. The variable `name` lies over all of it, and perhaps over `method`."""
        grid = grid_of(dataset)
        axes = []
        for dim in map(str, dataset[name].dims):
            if dim not in ("method", *grid.dims):
                attrs = dataset[dim].attrs
                variable = Variable(attrs.get("long_name", dim), attrs.get("units", ""))
                spans = tuple(map(tuple, dataset.attrs.get("bands", ()))) if dim == BAND else ()
                axes.append(Axis(dim, tuple(dataset[dim].values.tolist()), variable, spans))
        return cls(grid, tuple(axes))

    @property
    def dims(self) -> tuple[str, ...]:
        return (*(axis.name for axis in self.axes), *self.grid.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(len(axis.values) for axis in self.axes), *self.grid.shape)

    @property
    def planes(self) -> int:
        return math.prod(self.shape[: len(self.axes)])

    @property
    def size(self) -> int:
        return self.planes * self.grid.pixels

    def labels(self, plane: int) -> dict[str, Any]:
        """Each axis's value in one plane."""
        return {axis.name: axis.values[index] for axis, index in self._indices(plane)}

    def describe(self, plane: int, form: str = ".1f") -> str:
        """Such as "661.7 keV"; empty without axes."""
        return ", ".join(axis.describe(index, form) for axis, index in self._indices(plane))

    def neighbours(self) -> Index:
        """The (2, pairs) cells that share a side, in every plane."""
        pairs = self.grid.neighbours()
        return np.hstack([pairs + plane * self.grid.pixels for plane in range(self.planes)])

    def coords(self) -> xr.Coordinates:
        # Text as objects, since fixed-width strings are not in the Zarr standard.
        values = {
            axis.name: np.array(axis.values, object if isinstance(axis.values[0], str) else float)
            for axis in self.axes
        }
        labelled = xr.Dataset(coords=self.grid.coords()).assign_coords(values)
        return label(labelled, {axis.name: axis.variable for axis in self.axes}).coords

    def _indices(self, plane: int) -> list[tuple[Axis, int]]:
        indices = np.unravel_index(plane, self.shape[: len(self.axes)])
        return list(zip(self.axes, map(int, indices), strict=True))


def grid_of(dataset: xr.Dataset) -> Grid:
    """The grid of images or of a response."""
    remedy = "Select with .sel or .isel on the whole dataset, which keeps it."
    for marker, kind in Grid.kinds.items():
        if marker in dataset.coords:
            try:
                return kind.from_dataset(dataset)
            except KeyError as error:
                raise InputError(
                    f"These images have lost their {error}, which places the pixels. {remedy}"
                ) from None
    raise InputError(
        f"These images have lost the coordinate that places the pixels, such as 'alpha_edge', or "
        f"lie on a grid whose module is not imported. {remedy}"
    )
