"""Where a source may be, as the multi-order HEALPix map that follow-up tools read."""

import logging
import math
import textwrap
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from conebin.formats.findings import source_list
from conebin.formats.fits.header import ascii_text, facts, provenance
from conebin.grids.directions import frame_rotation, rotation_to, to_angles
from conebin.grids.healpix import FINEST_ORDER, centres, quarters, solid_angle
from conebin.grids.sphere import COVERAGE
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError, warn

logger = logging.getLogger(__name__)

_COARSEST_ORDER, _SPLIT_AT_EACH_ORDER, _CELLS_PER_SIGMA = 4, 1024, 4
_PERCENTS = (50, 90)
_COMMENT_WIDTH = 72


def write_probability(images: xr.Dataset, path: Path) -> None:
    """Of the first listed source, in ICRS."""
    axes, sigmas = _ellipse(images)
    orders, numbers, density = _refined(axes, sigmas)
    sizes = solid_angle(2.0**orders)
    density /= density @ sizes
    likeliest = np.argsort(-density)
    held, covered = (np.cumsum(np.append(0, each[likeliest])) for each in (density * sizes, sizes))
    areas = np.interp(np.divide(_PERCENTS, 100), held, covered) * math.degrees(1) ** 2
    right_ascension, declination = to_angles(axes[2])

    columns = [
        fits.Column("UNIQ", "K", array=4 ** (orders + 1) + numbers),
        fits.Column("PROBDENSITY", "D", "sr-1", array=density),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="PROBABILITY")
    table.header.update(facts(images), FRAME="icrs", PIXTYPE="HEALPIX", ORDERING="NUNIQ")
    table.header.update(COORDSYS="C", MOCORDER=int(orders.max()), INDXSCHM="EXPLICIT")
    table.header["RA_OBJ"] = (float(right_ascension) % 360, "[deg] most probable position")
    table.header["DEC_OBJ"] = (float(declination), "[deg] most probable position")
    for percent, area in zip(_PERCENTS, areas, strict=True):
        table.header[f"AREA{percent}"] = (area, f"[deg2] smallest area that holds {percent}%")
    primary = fits.PrimaryHDU()
    primary.header.update(provenance(images))
    table.header["CREATOR"] = primary.header["CREATOR"]
    for note in images.attrs.get("notes", ()):
        for line in textwrap.wrap(ascii_text(note.replace("°", " deg"), None), _COMMENT_WIDTH):
            table.header.add_comment(line)
        if "mirror image" in note:
            warn(f"The probability map leaves out a mirror image. {note}")
    with path.open("wb") as file:
        fits.HDUList([primary, table]).writeto(file)
    logger.info("The source's 50%% region covers %.3g deg², and its 90%% region %.3g deg².", *areas)


def _ellipse(images: xr.Dataset) -> tuple[Matrix, Vector]:
    """ICRS vectors along its major and minor axes and to its centre, and each σ in radians."""
    if (frame := images.attrs.get("frame")) not in ("icrs", "galactic"):
        raise InputError(
            f"A probability map lies on the sky, and these images are in the {frame} frame. Image "
            "events that have pointing, or an --orientation file, with --frame icrs or galactic."
        )
    sources = source_list(images)
    if not (count := sources.sizes["source"]):
        raise InputError(
            "These images list no source, so there is no position to map. Lower --threshold, or "
            "save the images themselves, as .fits or .zarr."
        )
    if count > 1:
        logger.info("The probability map is that of the first of the %d sources.", count)
    source = {str(name): each.values[0] for name, each in sources.items()}
    radii = np.array([source.get(f"error_{axis}", np.nan) for axis in ("major", "minor")])
    if not (radii > 0).all() or not np.isfinite([*radii, source["error_angle"]]).all():
        raise InputError("The source has no error ellipse to map. Make the images again.")
    angle = math.radians(source["error_angle"])
    sin, cos = math.sin(angle), math.cos(angle)
    turn = frame_rotation(frame, "icrs") @ rotation_to((source["alpha"], source["delta"]))
    axes = np.array([[sin, cos, 0], [cos, -sin, 0], [0, 0, 1]]) @ turn.T
    return axes, np.radians(radii) / math.sqrt(-2 * math.log(1 - COVERAGE))


def _refined(axes: Matrix, sigmas: Vector) -> tuple[Index, Index, Vector]:
    """The order, number and relative density of cells that tile the sphere, finest at the peak."""
    numbers, levels = np.arange(12 * 4**_COARSEST_ORDER), []
    for order in range(_COARSEST_ORDER, FINEST_ORDER + 1):
        size = solid_angle(2**order)
        along, across, toward = axes @ centres(numbers, 2**order).T
        reach, bearing = np.arctan2(np.hypot(along, across), toward), np.arctan2(across, along)
        squares = (reach * [np.cos(bearing), np.sin(bearing)]).T ** 2
        # Widened by a whole cell, a narrow peak cannot hide between the centres.
        nearest = np.argsort(squares @ (1 / (sigmas**2 + size)), kind="stable")
        is_fine = math.sqrt(size) * _CELLS_PER_SIGMA <= sigmas.min() or order == FINEST_ORDER
        split, kept = map(np.sort, np.split(nearest, [0 if is_fine else _SPLIT_AT_EACH_ORDER]))
        variances = sigmas**2 + size / 12  # which makes it the mean over a cell
        density = np.exp(-squares[kept] @ (0.5 / variances)) / math.sqrt(variances.prod())
        levels.append((np.full(len(kept), order), numbers[kept], density))
        if is_fine:
            break
        numbers = quarters(numbers[split])
    orders, numbers, density = map(np.concatenate, zip(*levels, strict=True))
    return orders, numbers, density
