"""The voxels of a near-field image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.grids.flat import Flat, Ruler
from conebin.grids.grid import Lattice, require_pixels
from conebin.support.arrays import Index, Mask, Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.schema import Variable, label

Bounds = tuple[tuple[float, float], ...]


def checked_bounds(bounds: Any) -> Bounds:
    """Three (low, high) pairs in mm. An axis given as one number, or low = high, is a plane."""
    try:
        pairs = [np.broadcast_to(np.asarray(pair, dtype=float), 2) for pair in bounds]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) != 3 or not all(np.isfinite(p).all() and p[0] <= p[1] for p in pairs):
        raise InputError(
            f"The volume {bounds!r} is not three ranges from low to high. Give x, y and z in mm, "
            "such as --volume -50:50,-50:50,300:500, or one number on an axis for a plane."
        )
    return tuple((float(low), float(high)) for low, high in pairs)


@dataclass(frozen=True)
class Volume(Lattice):
    """A box of voxels in the coordinates of the events' positions, in mm. They count in C order."""

    bounds: Bounds
    shape: tuple[int, ...]
    frame: str = "camera"

    marker = "x_edge"
    dims = coordinate_names = ("x", "y", "z")
    unit, cell = "mm", "voxel"

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", checked_bounds(self.bounds))
        if len(self.shape) != 3:
            raise InputError(f"The voxel counts {self.shape!r} must be three: x, y and z.")
        shape = tuple(
            1 if low == high else int(count)
            for (low, high), count in zip(self.bounds, self.shape, strict=True)
        )
        object.__setattr__(self, "shape", shape)
        require_pixels(shape, "Use fewer voxels.")

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Volume":
        """The volume of near-field images."""
        edges = [dataset[f"{dim}_edge"].values for dim in cls.dims]
        return cls(tuple((e[0], e[-1]) for e in edges), tuple(len(e) - 1 for e in edges))

    @property
    def pixel_size(self) -> tuple[float, ...]:
        """A voxel's sides in mm; zero across a plane."""
        return tuple(float(edges[1] - edges[0]) for edges in self.edges)

    @property
    def edges(self) -> list[Vector]:
        return [
            np.linspace(low, high, count + 1)
            for (low, high), count in zip(self.bounds, self.shape, strict=True)
        ]

    @property
    def centres(self) -> list[Vector]:
        return [(edges[:-1] + edges[1:]) / 2 for edges in self.edges]

    @cached_property
    def flat(self) -> Flat:
        """A plane is 1 mm thick in pictures, and in FITS, which forbids a step of zero."""
        thick = [e if np.ptp(e) else e + np.array([-0.5, 0.5]) for e in self.edges]
        pairs = zip(self.dims, thick, strict=True)
        return Flat(self, [Ruler(dim, f"{dim} (mm)", edges) for dim, edges in pairs])

    def points(self) -> Matrix:
        return np.stack(np.meshgrid(*self.centres, indexing="ij"), axis=-1).reshape(-1, 3)

    def coords(self) -> xr.Coordinates:
        """Labelled voxel centres and edges."""
        coords = dict(zip(self.dims, self.centres, strict=True))
        coords |= {f"{dim}_edge": edges for dim, edges in zip(self.dims, self.edges, strict=True)}
        variables = {name: Variable(name.replace("_", " "), "mm") for name in coords}
        return label(xr.Dataset(coords=coords), variables).coords

    def coarsened(self, most: float, *, finer: bool = False) -> "Volume":
        """The same box in at most so many voxels. None is `finer` than now, unless asked."""
        lengths = np.ptp(self.bounds, axis=1)
        side, limit = (lengths.max() or 1) / most, np.inf if finer else self.shape
        while np.prod(counts := np.clip(np.ceil(lengths / side), 1, limit)) > most:
            side *= 1.05
        return replace(self, shape=tuple(counts.astype(int).tolist()))

    def smoothly(self, function: Callable[["Volume"], Vector], most: float) -> Vector:
        """A smooth function's value in each voxel, from those in at most so many larger ones."""
        from scipy.interpolate import make_interp_spline

        coarse = self.coarsened(most)
        values = function(coarse).reshape(coarse.shape)
        for axis, (known, wanted) in enumerate(zip(coarse.centres, self.centres, strict=True)):
            if len(known) == 1:
                values = values.repeat(len(wanted), axis)
            elif len(known) < len(wanted):
                values = make_interp_spline(known, values, min(2, len(known) - 1), axis=axis)(
                    wanted
                )
        return values.ravel()

    def cell_sizes(self) -> Vector:
        return np.full(self.pixels, math.prod(side or 1.0 for side in self.pixel_size))

    def locate(self, positions: ArrayLike) -> Index:
        positions, (low, high) = np.asarray(positions, float), np.transpose(self.bounds)
        steps = np.nan_to_num(positions - low) / [side or 1.0 for side in self.pixel_size]
        cells = np.clip(steps, 0, np.subtract(self.shape, 1)).astype(int)
        inside = ((low <= positions) & (positions <= high)).all(axis=-1)
        return np.where(inside, np.ravel_multi_index(np.moveaxis(cells, -1, 0), self.shape), -1)

    @cached_property
    def _open(self) -> Mask:
        """The dimensions that are no plane."""
        return np.ptp(self.bounds, axis=1) > 0

    @cached_property
    def sides(self) -> Vector:
        return np.ptp(self.bounds, axis=1)[self._open]

    def axes(self, position: Vector) -> Matrix:
        return np.eye(3)[self._open]

    def shifted(self, position: Vector, steps: Matrix) -> Matrix:
        return position + steps @ self.axes(position)

    def offsets(self, position: Vector, points: Matrix) -> Matrix:
        return (points - position)[..., self._open]

    def distances(self, position: Vector, points: Matrix) -> Vector:
        return np.linalg.norm(points - position, axis=-1)

    def centroid(self, points: Matrix, weights: Vector) -> Vector:
        return np.average(points, axis=0, weights=weights)

    def clipped(self, position: Vector) -> Vector:
        return np.clip(position, *np.transpose(self.bounds))

    def homogeneous(self, positions: Matrix) -> Matrix:
        return np.pad(np.reshape(positions, (-1, 3)), ((0, 0), (0, 1)), constant_values=1)

    def per_degree(self, position: Vector, viewpoints: Matrix) -> float:
        return math.radians(max(float(np.median(self.distances(position, viewpoints))), 1.0))

    def across(self, position: Vector, viewpoints: Matrix) -> Matrix:
        if len(self.sides) < 3:
            return np.eye(2, len(self.sides))
        return np.linalg.svd((position - viewpoints.mean(axis=0))[None])[2][1:]

    def coordinates(self, positions: Matrix) -> Matrix:
        return positions.T

    def position(self, coordinates: Sequence[float]) -> Vector:
        return np.asarray(coordinates, float)

    def error_shape(self, positions: Matrix, covariances: Matrix) -> dict[str, Vector]:
        """One σ along each dimension."""
        errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)) @ np.eye(3)[self._open]
        return {f"{dim}_error": each for dim, each in zip(self.dims, errors.T, strict=True)}
