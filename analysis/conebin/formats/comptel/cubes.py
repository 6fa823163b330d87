"""COMPTEL's cubes of counts, with the files that turn a flux into such counts."""

import re
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.formats.compression import byte_chunks, seekable
from conebin.formats.fits.read import without_advice
from conebin.formats.reading import Reading
from conebin.formats.tables.units import KEV_PER_MEV
from conebin.grids.directions import frame_rotation, separation, to_vector
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

FILES = {
    "counts": "DRE",
    "geometry": "DRG",
    "exposure": "DRX",
    "response": "IAQ",
    "background_model": "DRB",
}
"""The keys of an observation that name them. The last may be left out."""
NUMBERS = ("tof_correction",)

_LIVE_FRACTION = 0.965


class Image(NamedTuple):
    name: str
    values: Matrix
    header: Any

    def linear(self, axis: int, pixels: Any = None) -> Vector:
        """The coordinate along one of FITS's axes, at pixels that count from 0."""
        try:
            value, pixel, step = (self.header[f"{k}{axis}"] for k in ("CRVAL", "CRPIX", "CDELT"))
        except KeyError as error:
            raise InputError(f"{self.name}: {error.args[0]} It places the bins.") from None
        pixels = np.arange(self.values.shape[-axis]) if pixels is None else pixels
        return value + (pixels + 1 - pixel) * step

    def step(self, axis: int) -> float:
        return float(np.diff(self.linear(axis, np.arange(2)))[0])

    def directions(self, right: float = 0, up: float = 0) -> Matrix:
        """Galactic unit vectors (y, x, 3), this many pixels from each pixel's centre."""
        y, x = np.indices(self.values.shape[-2:]) + np.reshape([up, right], (2, 1, 1))
        kind = str(self.header.get("CTYPE1"))
        if not kind.startswith(("GLON", "RA--")):
            raise InputError(f"{self.name}: its first axis is {kind}, not a longitude on the sky.")
        # The archive's headers say Mercator, but its grids are linear.
        angles = self.linear(1, x), self.linear(2, y)
        if not kind.endswith(("MER", "GLON")):
            from astropy.wcs import WCS

            with without_advice():
                angles = WCS(self.header, naxis=2).wcs_pix2world(x, y, 0)
        frame = "galactic" if kind.startswith("GLON") else "icrs"
        return to_vector(*angles) @ frame_rotation(frame, "galactic").T


def read_cubes(given: Mapping[str, Any]) -> xr.Dataset:
    """One band's counts over (θ, y, x), from the `FILES` and `NUMBERS` of an observation.

    A flux F from s gives F · exposure(s) · geometry · solid_angle · spread(θ, angle from s) counts.
    """
    if lacking := [
        f"{key} (the {FILES[key]} file)" for key in list(FILES)[:-1] if key not in given
    ]:
        raise InputError(f"COMPTEL's counts also need {' and '.join(lacking)}.")
    files = {key: _image(given[key], key) for key in FILES if key in given}
    counts, exposure, response = files["counts"], files["exposure"], files["response"]
    band = _band(counts, response)
    cubes = {key: each for key, each in files.items() if each.values.ndim == 3}
    for each in files.values():
        _require_alike(each, counts)
    if (geometry := files["geometry"]).values.max() > 1:
        raise InputError(f"{geometry.name}: holds values above 1, so it is no DRG file.")
    if exposure.values.shape[1] * abs(exposure.step(1)) < 359.9:
        raise InputError(f"{exposure.name}: does not cover the sky, as a DRX file does.")

    across = counts.directions(0.5, 0) - counts.directions(-0.5, 0)
    up = counts.directions(0, 0.5) - counts.directions(0, -0.5)
    tof = given.get("tof_correction", counts.header.get("TOFCOR", 1.0))
    kept = _LIVE_FRACTION * counts.header.get("PHASECOR", 1.0) / tof
    total = round(float(counts.values.sum()))
    return xr.Dataset(
        {key: (("theta", "y", "x"), each.values) for key, each in cubes.items()}
        | {
            "axis": (("y", "x", "xyz"), counts.directions()),
            "solid_angle": (("y", "x"), np.linalg.norm(np.cross(across, up), axis=-1)),
            "exposure": (("latitude", "longitude"), exposure.values * kept),
            "spread": (("theta", "angle"), _spread(response, counts)),
        },
        {
            "theta": counts.linear(3),
            "angle": response.linear(1),
            "longitude": exposure.linear(1),
            "latitude": exposure.linear(2),
        },
        {
            "kind": "counts",
            "format": "COMPTEL",
            "bands": [band],
            "tof_corrected": "tof_correction" in given or "TOFCOR" in counts.header,
            "dates": [str(counts.header.get(key)) for key in ("DATE-OBS", "DATE-END")],
            "read": total,
            "used": total,
            "dropped": {},
            "inputs": [each.name for each in files.values()],
        },
    )


def _image(path: Path, key: str) -> Image:
    from astropy.io import fits

    reading = Reading(name := str(path))
    reading.admit(path)
    with (
        closing(byte_chunks(path, reading)) as chunks,
        seekable(path, chunks) as plain,
        reading.library("FITS", plain),
        without_advice(),
        plain.open("rb") as stream,
        fits.open(stream, memmap=False) as file,
    ):
        header, dimensions = file[0].header, 2 if key in ("exposure", "response") else 3
        kind = str(header.get("FILETYPE", "")).removeprefix("COMPTEL_")
        wanted = f"{key} takes a {FILES[key]} file"
        if kind and kind != FILES[key] and key != "background_model":
            raise InputError(f"{name}: a {kind} file, but {wanted}.")
        if len(file[0].shape) != dimensions:
            raise InputError(
                f"{name}: has {len(file[0].shape)} axes, but {wanted}, of {dimensions}."
            )
        reading.expand(8 * int(np.prod(file[0].shape)))
        values = np.array(file[0].data, float)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError(f"{name}: its values are all zero, or some are negative or no number.")
    return Image(name, values, header)


def _band(counts: Image, response: Image) -> tuple[float, float]:
    """In keV. The archive's responses state theirs in the title alone."""
    if "E_MIN" not in counts.header or "E_MAX" not in counts.header:
        raise InputError(f"{counts.name}: states no band (E_MIN and E_MAX), so it is no DRE file.")
    if "phi" not in str(response.header.get("CTYPE1")).lower():
        raise InputError(f"{response.name}: is not over the scattering angle, as an IAQ file is.")
    low, high = float(counts.header["E_MIN"]), float(counts.header["E_MAX"])
    titled = re.search(r"range: *(\d*\.?\d+)\.? *- *(\d*\.?\d+)", str(response.header.get("TITLE")))
    stated = titled.groups() if titled else (low, high)
    own = [float(response.header.get(*each)) for each in zip(("EMIN", "EMAX"), stated, strict=True)]
    if not np.allclose(own, (low, high), rtol=0.01):
        raise InputError(
            f"{response.name}: the response is for {own[0]:g} to {own[1]:g} MeV, but {counts.name} "
            f"holds the band from {low:g} to {high:g} MeV. Give that band's IAQ file."
        )
    return low * KEV_PER_MEV, high * KEV_PER_MEV


def _require_alike(other: Image, counts: Image) -> None:
    remedy = "Give the files that were made together."
    if other.values.ndim == 3 and not (
        other.values.shape == counts.values.shape
        and np.allclose(other.linear(3), counts.linear(3))
        and separation(other.directions(), counts.directions()).max() < 0.01
    ):
        grids = [
            f"{' × '.join(map(str, each.values.shape))} bins from "
            f"({each.linear(1)[0]:g}°, {each.linear(2)[0]:g}°), {each.header['CTYPE1']}"
            for each in (other, counts)
        ]
        raise InputError(
            f"{other.name}: its grid ({grids[0]}) is not that of {counts.name} ({grids[1]}). "
            + remedy
        )
    pointings = [
        [each.header.get(f"{k}_SCZ") for k in ("GLON", "GLAT")] for each in (other, counts)
    ]
    if None not in pointings[0] + pointings[1]:
        apart = separation(*(to_vector(*each) for each in pointings))
        if apart > 0.5:
            raise InputError(f"{other.name}: points {apart:.0f}° from {counts.name}. {remedy}")


def _spread(response: Image, counts: Image) -> Matrix:
    """The chance of each of the counts' layers, per steradian at each angle from the source."""
    width, own = counts.step(3), response.step(2)
    inside = np.abs(counts.linear(3)[:, None] - response.linear(2)) < (width - own) / 2 + 1e-3
    if not np.allclose(inside.sum(axis=1) * own, width):
        raise InputError(
            f"{response.name}: its {inside.shape[1]} layers of {own:g}° do not make up the "
            f"{len(inside)} layers of {width:g}° in {counts.name}. Give an IAQ file with those."
        )
    angle, half = np.radians(response.linear(1)), np.radians(response.step(1)) / 2
    return inside @ response.values / (4 * np.pi * np.sin(angle) * np.sin(half))
