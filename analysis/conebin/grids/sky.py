"""The pixels of a far-field image."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.grids.directions import to_angles, to_vector
from conebin.grids.flat import Flat
from conebin.grids.flat_sky import FlatSky
from conebin.grids.grid import Lattice, require_pixels
from conebin.grids.sphere import Directions
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError, one_of
from conebin.support.schema import Variable, label

FRAMES = ("camera", "icrs", "galactic", "horizon")

_ABSOLUTE_NAMES = {
    "camera": ("α", "δ"),
    "icrs": ("right ascension", "declination"),
    "galactic": ("galactic longitude", "galactic latitude"),
    "horizon": ("azimuth", "elevation"),
}


@dataclass(frozen=True)
class ImageGrid(Lattice, Directions):
    """Pixels of equal width in longitude and latitude, in `frame` turned to put `centre` at 0, 0.

    `size` is the full width along each axis, in degrees. Pixels count in C order.
    """

    shape: tuple[int, int] = (47, 47)
    size: tuple[float, float] = (60.0, 60.0)
    centre: tuple[float, float] = (0.0, 0.0)
    frame: str = "camera"

    marker = "alpha_edge"
    dims = ("alpha", "delta")

    def __post_init__(self) -> None:
        # Plain tuples, so that grids from stores and from code compare and hash alike.
        for name, kind in (("shape", int), ("size", float), ("centre", float)):
            object.__setattr__(self, name, tuple(kind(value) for value in getattr(self, name)))
        object.__setattr__(self, "frame", one_of(self.frame, FRAMES, "frame"))
        require_pixels(self.shape, "Use larger pixels or a smaller field.")
        if not (0 < self.size[0] <= 360 and 0 < self.size[1] <= 180):
            raise InputError(
                f"A field of {self.size[0]:g}° × {self.size[1]:g}° does not fit on the sphere. "
                "Give a size above 0° and up to 360° × 180°."
            )
        if not (math.isfinite(self.centre[0]) and abs(self.centre[1]) <= 90):
            raise InputError(
                f"The centre ({self.centre[0]:g}°, {self.centre[1]:g}°) is not on the sphere. "
                "Give the longitude first, then a latitude from -90° to 90°."
            )

    @classmethod
    def all_sky(cls, pixel_size: float, frame: str = "camera") -> "ImageGrid":
        """The whole sphere, in pixels no wider than `pixel_size` degrees."""
        rows = math.ceil(180 / pixel_size)
        return cls(shape=(2 * rows, rows), size=(360, 180), frame=frame)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "ImageGrid":
        """The grid of a response or of images."""
        alpha_edges, delta_edges = dataset["alpha_edge"].values, dataset["delta_edge"].values
        return cls(
            shape=(len(alpha_edges) - 1, len(delta_edges) - 1),
            size=(2 * alpha_edges[-1], 2 * delta_edges[-1]),
            centre=dataset.attrs["centre"],
            frame=dataset.attrs["frame"],
        )

    @property
    def pixel_size(self) -> tuple[float, float]:
        return self.size[0] / self.shape[0], self.size[1] / self.shape[1]

    @property
    def alpha_edges(self) -> Vector:
        return np.linspace(-self.size[0] / 2, self.size[0] / 2, self.shape[0] + 1)

    @property
    def delta_edges(self) -> Vector:
        return np.linspace(-self.size[1] / 2, self.size[1] / 2, self.shape[1] + 1)

    @property
    def alpha(self) -> Vector:
        return (np.arange(self.shape[0]) - (self.shape[0] - 1) / 2) * self.pixel_size[0]

    @property
    def delta(self) -> Vector:
        return (np.arange(self.shape[1]) - (self.shape[1] - 1) / 2) * self.pixel_size[1]

    @cached_property
    def flat(self) -> Flat:
        return FlatSky(self, self.alpha_edges, self.delta_edges)

    def to_frame(self, alpha: ArrayLike, delta: ArrayLike) -> Matrix:
        """Unit vectors in the frame, from the grid's own coordinates in degrees."""
        return to_vector(alpha, delta) @ self.rotation.T

    def to_local(self, vectors: ArrayLike) -> tuple[Vector, Vector]:
        """The grid's own coordinates in degrees, from vectors in the frame."""
        return to_angles(np.asarray(vectors) @ self.rotation)

    def points(self) -> Matrix:
        return self.to_frame(self.alpha[:, None], self.delta[None, :]).reshape(-1, 3)

    def cell_sizes(self) -> Vector:
        rows = np.diff(np.sin(np.radians(self.delta_edges))) * math.radians(self.pixel_size[0])
        return np.tile(rows, self.shape[0])

    def locate(self, positions: ArrayLike) -> Index:
        pixel: Any = 0
        inside: Any = True
        for angle, size, count in zip(self.to_local(positions), self.size, self.shape, strict=True):
            inside = inside & (np.abs(angle) <= size / 2)
            step = np.clip((np.nan_to_num(angle) / size + 0.5) * count, 0, count - 1)
            pixel = pixel * count + step.astype(np.int64)
        return np.where(inside, pixel, -1)

    @property
    def closed(self) -> tuple[bool, ...]:
        return self.size[0] == 360, self.size[1] == 180

    def neighbours(self) -> Index:
        """Also across the seam of a field that goes all round."""
        pairs, rows = super().neighbours(), self._along()[0]
        return np.hstack([pairs, rows[[-1, 0]]]) if self.closed[0] and len(rows) > 2 else pairs

    @cached_property
    def sides(self) -> Vector:
        height = self.size[1]
        return np.array([self.cell_sizes().sum() * math.degrees(1) ** 2 / height, height])

    def clipped(self, position: Vector) -> Vector:
        half, angles = np.divide(self.size, 2), np.array(self.to_local(position))
        inside = np.clip(angles, -half, half)
        return position if (inside == angles).all() else self.to_frame(*inside)

    def rendered(self, render: Callable[[Any], Matrix]) -> Matrix:
        return render(self)

    def coords(self) -> xr.Coordinates:
        """Labelled pixel centres, edges and absolute coordinates."""
        longitude, latitude = self.coordinates(self.points().reshape(*self.shape, 3))
        absolute = _ABSOLUTE_NAMES[self.frame]
        own = ("α", "δ") if self.centre == (0, 0) else ("Δα", "Δδ")
        coords = {
            "alpha": self.alpha,
            "delta": self.delta,
            "alpha_edge": self.alpha_edges,
            "delta_edge": self.delta_edges,
            "longitude": (self.dims, longitude),
            "latitude": (self.dims, latitude),
        }
        names = (*own, f"{own[0]} edge", f"{own[1]} edge", *absolute)
        variables = {key: Variable(name, "deg") for key, name in zip(coords, names, strict=True)}
        return label(xr.Dataset(coords=coords), variables).coords

    def attrs(self) -> dict[str, Any]:
        return {"frame": self.frame, "centre": list(self.centre)}
