"""The voxels of a near-field image."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from conebin.grids.sky import require_pixels
from conebin.support.arrays import Matrix, Vector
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
class Volume:
    """A box of voxels in the coordinates of the events' positions, in mm. They count in C order."""

    bounds: Bounds
    shape: tuple[int, ...]

    dims: ClassVar[tuple[str, ...]] = ("x", "y", "z")
    frame: ClassVar[str] = "camera"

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
    def pixels(self) -> int:
        return math.prod(self.shape)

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

    def points(self) -> Matrix:
        """Each voxel's centre in mm, (pixels, 3)."""
        return np.stack(np.meshgrid(*self.centres, indexing="ij"), axis=-1).reshape(-1, 3)

    def coords(self) -> xr.Coordinates:
        """Labelled voxel centres and edges."""
        coords = dict(zip(self.dims, self.centres, strict=True))
        coords |= {f"{dim}_edge": edges for dim, edges in zip(self.dims, self.edges, strict=True)}
        variables = {name: Variable(name.replace("_", " "), "mm") for name in coords}
        return label(xr.Dataset(coords=coords), variables).coords

    def attrs(self) -> dict[str, Any]:
        return {"frame": self.frame}
