"""Chooses the field of a far-field image."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.directions import to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.cone.cones import cones_of, sample_events
from conebin.responses.cone.merging import Cap
from conebin.responses.cone.search import Emission, find_directions
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

ALL_SKY = "all-sky"
SEARCHED_EVENTS = (30_000, 300_000)
"""The search for emission looks at this many events, and then at more if it found none."""

_MARGIN = 4
"""ARM widths between the outermost source and the edge."""
_WIDEST_CHOSEN = 140.0
_FEWEST_ACROSS = 15

Field = float | Sequence[float] | str | None


def find_emission(
    events: xr.Dataset, frame: str, seed: int, arm_fwhm: float | None = None
) -> Emission:
    for limit in SEARCHED_EVENTS:
        emission = find_directions(cones_of(sample_events(events, limit, seed), frame), arm_fwhm)
        if len(emission.sources) or limit >= events.sizes["event"]:
            break
    return emission


def check_field(frame: str, centre: Sequence[float] | None, field: Field) -> None:
    """Refuse a bad centre or field before any long work."""
    ImageGrid(size=_size(field) or (1, 1), centre=_centre(centre) or (0, 0), frame=frame)


def choose_grid(
    sources: Matrix,
    arm_fwhm: float,
    *,
    frame: str,
    centre: Sequence[float] | None,
    field: Field,
    pixel_size: float,
    most_pixels: int,
) -> ImageGrid:
    """A grid that holds every one of `sources`, but for a `centre` and `field` that are given."""
    size, middle = _size(field), _centre(centre)
    if middle is None and size != (360, 180) and len(sources):
        middle = _rounded(_middle(sources), frame)
        if size is not None and _reach(sources, middle) > min(size) / 2 - arm_fwhm:
            middle = _rounded(sources[0], frame)
    if size is None:
        if len(sources):
            width = math.ceil(2 * (_reach(sources, middle) + _MARGIN * arm_fwhm))
        else:
            width = 60 if middle else 360
        size = (width, width)
        if width > _WIDEST_CHOSEN:
            # Someone who gives a centre wants to look there, not at sources on the far side.
            size, middle = ((360, 180), None) if centre is None else ((60, 60), middle)

    pixel_size = min(pixel_size, min(size) / _FEWEST_ACROSS)
    pixel_size = max(pixel_size, math.sqrt(size[0] * size[1] / most_pixels), max(size) / 1000)
    # Odd counts put a pixel on the centre.
    across, up = (2 * math.floor(width / pixel_size / 2) + 1 for width in size)
    grid = ImageGrid((across, up), size, middle or (0, 0), frame)
    _report(grid, sources)
    return grid


def cap_round(grid: ImageGrid, others: Matrix | None = None) -> Cap:
    """The cap about the grid's centre that holds all of it, and the directions `others`."""
    half = np.radians(grid.size) / 2
    cosine = np.cos(half[0]) * (np.cos(half[1]) if half[0] < np.pi / 2 else 1)
    if others is not None:
        cosine = (others @ grid.rotation[:, 2]).min(initial=cosine)
    return Cap(grid.rotation, float(np.arccos(max(cosine, -1))))


def _size(field: Field) -> Any:
    if field is None:
        return None
    if isinstance(field, str) and field.lower().replace("_", "-") in (ALL_SKY, "allsky"):
        return 360, 180
    try:
        across, up = np.broadcast_to(np.asarray(field, dtype=float), 2).tolist()
    except (TypeError, ValueError):
        raise InputError(
            f"The field {field!r} is not understood. "
            f"Give --field a full width in degrees, such as 40, or '{ALL_SKY}'."
        ) from None
    return (across, min(up, 180) if across == up else up)


def _centre(centre: Sequence[float] | None) -> Any:
    if centre is None:
        return None
    try:
        longitude, latitude = np.asarray(centre, dtype=float).tolist()
    except (TypeError, ValueError):
        raise InputError(
            f"The centre {centre!r} is not understood. "
            "Give --centre a longitude and a latitude in degrees, such as 83.6,22."
        ) from None
    return longitude, latitude


def _middle(sources: Matrix) -> Vector:
    """The centre of the smallest cap round the sources, by stepping toward the farthest."""
    middle = sources[0]
    for step in range(2, 300):
        middle = middle + (sources[(sources @ middle).argmin()] - middle) / step
    return middle


def _rounded(direction: Vector, frame: str) -> tuple[float, float]:
    longitude, latitude = (round(float(angle), 1) + 0.0 for angle in to_angles(direction))
    return (longitude if frame == "camera" else round(longitude % 360, 1)), latitude


def _reach(sources: Matrix, centre: tuple[float, float]) -> float:
    """The angle in degrees from `centre` to the farthest source."""
    return math.degrees(math.acos(np.clip((sources @ to_vector(*centre)).min(), -1, 1)))


def _report(grid: ImageGrid, sources: Matrix) -> None:
    if len(sources):
        longitude, latitude = grid.coordinates(sources[0])
        found = f"The brightest emission is near ({longitude:z.1f}°, {latitude:z.1f}°)."
    else:
        found = "No source stands out."
    if grid.size == (360, 180):
        field = "the whole sky"
    else:
        field = "{:g}° × {:g}° round ({:g}°, {:g}°)".format(*grid.size, *grid.centre)
    logger.info(
        "%s Imaging %s in the %s frame, in pixels of %.2g°. --centre and --field change that.",
        *(found, field, grid.frame, max(grid.pixel_size)),
    )
    if missed := int((grid.locate(sources) < 0).sum()):
        logger.info("Clear emission at %d of %d places is outside it.", missed, len(sources))
