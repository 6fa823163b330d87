"""Chooses the field of a far-field image."""

import logging
import math

import numpy as np

from conebin.grids.directions import rotation_to, to_angles, to_vector
from conebin.grids.grid import Grid
from conebin.grids.sky import ImageGrid
from conebin.responses.cone.merging import Cap
from conebin.responses.projection import Framing
from conebin.support.arrays import Matrix, Vector

logger = logging.getLogger(__name__)

_MARGIN = 4
"""ARM widths between the outermost source and the edge."""
_WIDEST_CHOSEN = 140.0
_FEWEST_ACROSS = 15


def choose_grid(
    sources: Matrix,
    arm_fwhm: float,
    frame: str,
    framing: Framing,
    pixel_size: float,
    most_pixels: int,
) -> Grid:
    """A grid that holds every one of `sources`, but for what the `framing` gives."""
    if framing.grid is not None:
        return framing.grid
    size, middle = framing.size, framing.centre
    if middle is None and size != (360, 180) and len(sources):
        middle = _rounded(_middle(sources), frame)
        if size is not None and _reach(sources, middle) > min(size) / 2 - arm_fwhm:
            middle = _rounded(sources[0], frame)
    if size is None:
        if len(sources) and middle:
            width = math.ceil(2 * (_reach(sources, middle) + _MARGIN * arm_fwhm))
        else:
            width = 60 if middle else 360
        size = (width, width)
        if width > _WIDEST_CHOSEN:
            # Someone who gives a centre wants to look there, not at sources on the far side.
            size, middle = ((360, 180), None) if framing.centre is None else ((60, 60), middle)

    pixel_size = min(pixel_size, min(size) / _FEWEST_ACROSS)
    pixel_size = max(pixel_size, math.sqrt(size[0] * size[1] / most_pixels), max(size) / 1000)
    # Odd counts put a pixel on the centre.
    across, up = (2 * math.floor(width / pixel_size / 2) + 1 for width in size)
    grid = ImageGrid((across, up), size, middle or (0, 0), frame)
    _report(grid, sources)
    return grid


def cap_round(grid: Grid, others: Matrix | None = None) -> Cap:
    """The cap about the middle of a grid of directions that holds all of it, and the `others`."""
    points = grid.points()
    alpha, delta = to_angles(points.mean(axis=0).round(6) + 0.0)
    rotation = rotation_to((float(alpha), float(delta)))
    cosines = np.vstack([points] if others is None else [points, others]) @ rotation[:, 2]
    radius = np.arccos(np.clip(cosines.min(), -1, 1)) + math.radians(grid.cell_width) / math.sqrt(2)
    return Cap(rotation, min(float(radius), np.pi))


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
    if (grid.locate(sources) < 0).any():
        logger.info("Some clear emission is outside it.")
