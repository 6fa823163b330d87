"""What every grid answers: its cells, and the geometry of the space that they lie in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.grids.flat import Flat
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

MAX_PIXELS = 4_000_000


def require_pixels(shape: tuple[int, ...], remedy: str) -> None:
    """Refuse a grid with an empty axis, or with more than MAX_PIXELS."""
    described = " × ".join(f"{count:,}" for count in shape)
    if min(shape) < 1:
        raise InputError(f"A grid of {described} has no pixels. Give each axis at least one.")
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"A grid of {described} has {math.prod(shape):,} pixels, "
            f"and the limit is {MAX_PIXELS:,}. {remedy}"
        )


class Grid(ABC):
    """Cells that count in C order over `dims`, in a `frame`.

    A position is a vector in the frame: a unit vector on the sky, or a point in mm. People give it
    by its `coordinate_names`. Coordinates, steps and distances are all in `unit`.
    """

    marker: ClassVar[str] = ""
    """The coordinate by which a dataset shows that it lies on this kind of grid."""
    dims: ClassVar[tuple[str, ...]]
    coordinate_names: ClassVar[tuple[str, ...]]
    unit: ClassVar[str]
    cell: ClassVar[str] = "pixel"
    shape: tuple[int, ...]
    frame: str

    kinds: ClassVar[dict[str, type["Grid"]]] = {}
    """Every kind of grid that has been imported, by its marker."""

    def __init_subclass__(cls) -> None:
        if cls.__dict__.get("marker"):
            Grid.kinds[cls.marker] = cls

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Grid":
        """The grid whose `coords` and `attrs` the dataset has."""
        raise InputError("This kind of grid is never saved.")

    def coords(self) -> xr.Coordinates:
        """The labels of the cells."""
        pairs = zip(self.dims, self.shape, strict=True)
        return xr.Coordinates({dim: np.arange(count) for dim, count in pairs})

    def attrs(self) -> dict[str, Any]:
        """What `from_dataset` needs beside the coordinates."""
        return {"frame": self.frame}

    @property
    def pixels(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def flat(self) -> Flat:
        """How it lies for drawing and for files."""
        raise InputError("This kind of grid cannot be drawn. Save the images as .zarr or .nc.")

    @abstractmethod
    def points(self) -> Matrix:
        """The position of each cell's centre, one a row."""

    @abstractmethod
    def cell_sizes(self) -> Vector:
        """Each cell's solid angle in steradians, or its volume."""

    @property
    @abstractmethod
    def cell_width(self) -> float:
        """The longest side of a cell."""

    @abstractmethod
    def locate(self, positions: ArrayLike) -> Index:
        """The cell that each position falls in, or −1 outside the grid."""

    def neighbours(self) -> Index:
        """The (2, pairs) cells that share a side, each pair once."""
        from scipy.spatial import KDTree

        tree = KDTree(self.points())
        spacing = np.median(tree.query(tree.data, 2)[0][:, 1])
        return tree.query_pairs(1.3 * spacing, output_type="ndarray").T

    def border(self) -> Index:
        """The cells that emission from beyond the grid piles up on."""
        counts = np.bincount(self.neighbours().ravel(), minlength=self.pixels)
        return np.flatnonzero(counts < np.median(counts))

    def thinned(self, spacing: float) -> Index:
        """Evenly spread cells that are no more than about `spacing` apart."""
        return np.arange(self.pixels)

    @property
    @abstractmethod
    def sides(self) -> Vector:
        """The grid's length along each axis that a source can move on."""

    @abstractmethod
    def axes(self, position: Vector) -> Matrix:
        """A unit vector along each of the `sides`."""

    @abstractmethod
    def shifted(self, position: Vector, steps: Matrix) -> Matrix:
        """The position after each of some steps along the `axes`."""

    @abstractmethod
    def offsets(self, position: Vector, points: Matrix) -> Matrix:
        """The steps that lead from `position` to `points`."""

    @abstractmethod
    def distances(self, position: Vector, points: Matrix) -> Vector: ...

    @abstractmethod
    def centroid(self, points: Matrix, weights: Vector) -> Vector: ...

    def holds(self, position: Vector) -> bool:
        return bool(self.locate(position) >= 0)

    def clipped(self, position: Vector) -> Vector:
        """`position`, or else a place on the grid that is near it."""
        if self.holds(position):
            return position
        points = self.points()
        return points[self.distances(position, points).argmin()]

    @abstractmethod
    def homogeneous(self, positions: Matrix) -> Matrix:
        """As (x, y, z, w), seen from r along (x, y, z) − w·r. So w is 0 for a direction."""

    @abstractmethod
    def per_degree(self, position: Vector, viewpoints: Matrix) -> float:
        """The length at `position` that spans one degree, as seen from the `viewpoints` in mm."""

    @abstractmethod
    def across(self, position: Vector, viewpoints: Matrix) -> Matrix:
        """Two unit steps at right angles to the line of sight."""

    @abstractmethod
    def coordinates(self, positions: Matrix) -> Matrix:
        """A row for each of the `coordinate_names`."""

    @abstractmethod
    def position(self, coordinates: Sequence[float]) -> Vector: ...

    @abstractmethod
    def error_shape(self, positions: Matrix, covariances: Matrix) -> dict[str, Vector]:
        """The columns of a source list that describe these covariances of steps."""

    def rendered(self, render: Callable[[Any], Matrix]) -> Matrix | None:
        """What `render`, which draws on a patch of sky, gives for the cells; None if it cannot."""
        return None

    def describe(self, position: Vector) -> str:
        """The position in words."""
        values = self.coordinates(position[None])[:, 0]
        if self.unit == "deg":
            return f"({', '.join(f'{value:z.1f}°' for value in values)})"
        return f"({', '.join(f'{value:z.0f}' for value in values)}) {self.unit}"

    def length(self, value: float) -> str:
        """A length in words."""
        return f"{value:.2g}{'°' if self.unit == 'deg' else ' ' + self.unit}"


class Lattice(Grid):
    """A grid whose cells lie in rows of equal steps."""

    _SHORTEST_BORDERED = 5
    """A shorter axis is mostly border, whatever the sky."""

    @property
    @abstractmethod
    def pixel_size(self) -> tuple[float, ...]:
        """A cell's side along each dimension."""

    @property
    def cell_width(self) -> float:
        return max(self.pixel_size)

    @property
    def closed(self) -> tuple[bool, ...]:
        """Whether each dimension leaves nothing beyond its ends."""
        return (False,) * len(self.shape)

    def neighbours(self) -> Index:
        return np.hstack([[rows[:-1].ravel(), rows[1:].ravel()] for rows in self._along()])

    def border(self) -> Index:
        ends = [
            rows[[0, -1]].ravel()
            for rows, closed in zip(self._along(), self.closed, strict=True)
            if len(rows) >= self._SHORTEST_BORDERED and not closed
        ]
        return np.unique(np.concatenate([np.zeros(0, int), *ends]))

    def thinned(self, spacing: float) -> Index:
        kept = []
        for count, size in zip(self.shape, self.pixel_size, strict=True):
            stride = max(round(spacing / size), 1) if size else 1
            kept.append(np.arange((count - 1) % stride // 2, count, stride))
        return self._along()[0][np.ix_(*kept)].ravel()

    def _along(self) -> list[Index]:
        """The cells' numbers, with each dimension first in turn."""
        cells = np.arange(self.pixels).reshape(self.shape)
        return [np.moveaxis(cells, axis, 0) for axis in range(cells.ndim)]
