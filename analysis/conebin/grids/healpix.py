"""The equal-area cells of HEALPix (Górski et al. 2005), numbered in its NESTED order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.grids.directions import separation, to_vector
from conebin.grids.flat import Flat
from conebin.grids.flat_sky import HammerSky
from conebin.grids.grid import require_pixels
from conebin.grids.sphere import Directions
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.schema import Variable, label

FINEST_ORDER = 29
"""The numbers of finer cells do not fit in 64 bits."""

_USUAL_FIELD = 60
# The library's x, y and z are our z, x and y.
_TO_OURS, _TO_THEIRS = [1, 2, 0], [2, 0, 1]


def centres(numbers: Index, nside: int) -> Matrix:
    from astropy_healpix import healpix_to_xyz

    return np.column_stack(healpix_to_xyz(numbers, nside, order="nested"))[:, _TO_OURS]


def quarters(numbers: Index) -> Index:
    """The cells that they split into at twice the nside."""
    return (4 * numbers[:, None] + np.arange(4)).ravel()


def solid_angle(nside: Any) -> Any:
    return math.pi / 3 / nside / nside


@dataclass(frozen=True)
class HealpixGrid(Directions):
    """The cells whose centres lie within `radius` degrees of `centre`."""

    nside: int
    frame: str = "icrs"
    centre: tuple[float, float] = (0.0, 0.0)
    radius: float = 180.0

    marker = "healpix"
    dims = ("healpix",)

    def __post_init__(self) -> None:
        if self.nside.bit_count() != 1 or not 0 < self.nside <= 2**FINEST_ORDER:
            raise InputError(
                f"--healpix {self.nside} is no NSIDE. Give a power of two, such as 32 for pixels "
                "of 1.8°."
            )
        about = math.ceil(12 * self.nside**2 * math.sin(math.radians(self.radius) / 2) ** 2)
        require_pixels((about,), "Use a smaller --healpix, or give --centre and --field.")
        if len(self.numbers) < 2:
            raise InputError(
                f"The field is too small for pixels of {self.cell_width:.2g}°. "
                "Use a larger --healpix or --field."
            )
        object.__setattr__(self, "shape", self.numbers.shape)

    @classmethod
    def of_field(
        cls,
        nside: int,
        frame: str,
        centre: tuple[float, float] | None,
        size: tuple[float, float] | None,
    ) -> "HealpixGrid":
        """The whole sky, or a disc as wide as the longer side of a field."""
        width = max(size) if size else _USUAL_FIELD if centre else 360
        if centre is None and width < 360 and frame != "camera":
            raise InputError("With --healpix, a --field on the sky needs its --centre. Give both.")
        return cls(nside, frame, centre or (0.0, 0.0), width / 2)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "HealpixGrid":
        attrs = dataset.attrs
        return cls(int(attrs["nside"]), attrs["frame"], tuple(attrs["centre"]), attrs["radius"])

    @cached_property
    def numbers(self) -> Index:
        """Of its cells on the whole sphere, rising."""
        numbers: Index = np.arange(12)
        nside, middle = 1, to_vector(*self.centre)
        while True:
            # No part of a cell is 1.5 widths from its centre. The least margin is for rounding.
            margin = 1.5 * math.degrees(solid_angle(nside) ** 0.5) if nside < self.nside else 1e-9
            numbers = numbers[separation(centres(numbers, nside), middle) <= self.radius + margin]
            if nside == self.nside:
                return numbers
            numbers, nside = quarters(numbers), 2 * nside

    @cached_property
    def flat(self) -> Flat:
        return HammerSky(self)

    @cached_property
    def _points(self) -> Matrix:
        points = centres(self.numbers, self.nside)
        points.flags.writeable = False
        return points

    def points(self) -> Matrix:
        return self._points

    def cell_sizes(self) -> Vector:
        return np.full(self.pixels, solid_angle(self.nside))

    @property
    def cell_width(self) -> float:
        return math.degrees(math.sqrt(solid_angle(self.nside)))

    def locate(self, positions: ArrayLike) -> Index:
        from astropy_healpix import xyz_to_healpix

        vectors = np.asarray(positions, float)
        lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
        known = np.isfinite(lengths) & (lengths > 0)
        vectors = np.where(known, vectors / np.where(known, lengths, 1), (0, 0, 1))
        x, y, z = np.moveaxis(vectors, -1, 0)[_TO_THEIRS]
        numbers = xyz_to_healpix(x, y, z, self.nside, order="nested")
        return np.where(known[..., 0], self._cells_of(numbers), -1)

    def neighbours(self) -> Index:
        from astropy_healpix import neighbours

        # Every other one of the eight only touches a corner, and some of those do not exist.
        with np.errstate(invalid="ignore"):
            others = self._cells_of(neighbours(self.numbers, self.nside, order="nested")[::2])
        own = np.broadcast_to(np.arange(self.pixels), others.shape)
        return np.stack([own, others])[:, own < others]

    def border(self) -> Index:
        return np.flatnonzero(np.bincount(self.neighbours().ravel(), minlength=self.pixels) < 4)

    def thinned(self, spacing: float) -> Index:
        """The cell just north of the middle of each coarser one."""
        group = min(4 ** round(math.log2(max(spacing / self.cell_width, 1))), self.nside**2)
        kept = np.flatnonzero(self.numbers % group == 3 * group // 4)
        return kept if len(kept) else np.array([self.pixels // 2])

    def coords(self) -> xr.Coordinates:
        longitude, latitude = ((self.dims, each) for each in self.coordinates(self.points()))
        coords = {"healpix": self.numbers, "longitude": longitude, "latitude": latitude}
        variables = {name: Variable(name, "deg") for name in ("longitude", "latitude")}
        variables["healpix"] = Variable("HEALPix pixel, in NESTED order")
        return label(xr.Dataset(coords=coords), variables).coords

    def attrs(self) -> dict[str, Any]:
        place = {"frame": self.frame, "centre": list(self.centre), "radius": self.radius}
        return place | {"nside": self.nside}

    def fits_table(self) -> tuple[dict[str, Index], dict[str, Any]]:
        """The columns before a map's values, and the keywords, of HEALPix's own FITS tables."""
        keywords = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "NSIDE": self.nside}
        if system := {"icrs": "C", "galactic": "G"}.get(self.frame):
            keywords["COORDSYS"] = system
        if self.pixels < 12 * self.nside**2:
            part = {"INDXSCHM": "EXPLICIT", "OBJECT": "PARTIAL", "OBS_NPIX": self.pixels}
            return {"PIXEL": self.numbers}, keywords | part
        whole = {"INDXSCHM": "IMPLICIT", "OBJECT": "FULLSKY"}
        return {}, keywords | whole | {"FIRSTPIX": 0, "LASTPIX": self.pixels - 1}

    def _cells_of(self, numbers: Index) -> Index:
        cells = np.searchsorted(self.numbers, numbers).clip(max=self.pixels - 1)
        return np.where(self.numbers[cells] == numbers, cells, -1)
