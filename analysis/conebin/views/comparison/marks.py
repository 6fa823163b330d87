"""What is drawn over the maps: true sources, found sources, limits and regions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from conebin.formats.findings import report
from conebin.grids.directions import rotation_to, to_vector
from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Matrix
from conebin.views.comparison.scene import DRAWN_SHAPES, arm_width, lines_of

Path = list[list[float]]
LABEL_PREFIXES = {"source": "", "limit": "L", "region": "R"}


@dataclass(frozen=True)
class Mark:
    """A true point or outline, a found source, or the place of an upper limit or a region.

    `at` is on the cube's three axes, where None stands for every line. On the sky, `paths` are
    in grid coordinates and a point's `radius` is half the ARM. In a volume, `radius` is in mm.
    """

    kind: str
    at: list[float | None]
    paths: list[Path] = field(default_factory=list)
    radius: float = 0.0
    flux: float = 0.0
    label: str = ""


def truth_marks(images: xr.Dataset) -> list[Mark]:
    grid, components = grid_of(images), images.attrs.get("sky") or []
    if not isinstance(grid, ImageGrid):
        return [_near_point(each) for each in components if each.get("distance")]
    marks = []
    for component in (each for each in components if each["shape"] in DRAWN_SHAPES):
        centre = (component["alpha"], component["delta"])
        at = _cube_position(images, grid, centre, component.get("line"))
        if component["shape"] == "point":
            half_arm = arm_width(images) / 2
            marks.append(Mark("point", at, radius=half_arm, flux=float(component["flux"])))
        else:
            radii = filter(None, map(component.get, ("inner", "outer", "radius")))
            paths = [path for radius in radii for path in _ellipse(grid, centre, radius, radius)]
            marks.append(Mark("outline", at, paths))
    return marks


def source_marks(images: xr.Dataset) -> list[Mark]:
    """Each listed source with its 68% error region."""
    return _found_marks(images, "source", report(images)["sources"])


def request_marks(images: xr.Dataset) -> list[Mark]:
    """Where upper limits and the totals of regions were asked for."""
    found = report(images)
    limits = _found_marks(images, "limit", found["upper_limits"])
    return limits + _found_marks(images, "region", found["regions"])


def _near_point(component: dict[str, Any]) -> Mark:
    position = component["distance"] * to_vector(component["alpha"], component["delta"])
    return Mark("point", position.tolist(), flux=float(component["flux"]))


def _found_marks(images: xr.Dataset, kind: str, records: list[dict[str, Any]]) -> list[Mark]:
    grid, marks = grid_of(images), []
    for rank, record in enumerate(records, 1):
        label = f"{LABEL_PREFIXES[kind]}{rank}"
        radius = record.get("radius") or record.get("position_error") or 0.0
        if isinstance(grid, ImageGrid):
            centre = (record["alpha"], record["delta"])
            major, minor = (record.get(f"error_{axis}") or radius for axis in ("major", "minor"))
            paths = _ellipse(grid, centre, major, minor, record.get("error_angle") or 0.0)
            at = _cube_position(images, grid, centre, record.get("line"))
            marks.append(Mark(kind, at, paths, label=label))
        else:
            marks.append(Mark(kind, [record[axis] for axis in "xyz"], radius=radius, label=label))
    return marks


def _cube_position(
    images: xr.Dataset, grid: ImageGrid, centre: tuple[float, float], line: float | None
) -> list[float | None]:
    lines = np.array(lines_of(images))
    plane = float(np.abs(lines - line).argmin()) if lines.size and line else None
    alpha, delta = grid.to_local(to_vector(*centre))
    return [plane, float(alpha), float(delta)]


def _ellipse(
    grid: ImageGrid, centre: tuple[float, float], major: float, minor: float, angle: float = 0.0
) -> list[Path]:
    """Semi-axes in degrees, the major one at `angle` from rising latitude toward longitude."""
    turn = np.linspace(0, 2 * np.pi, 73)
    offsets = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(1j * np.radians(angle))
    reach, bearing = np.radians(np.abs(offsets)), np.angle(offsets)
    east, north = np.sin(reach) * np.sin(bearing), np.sin(reach) * np.cos(bearing)
    return paths_of(grid, np.stack([east, north, np.cos(reach)], 1) @ rotation_to(centre).T)


def paths_of(grid: ImageGrid, vectors: Matrix) -> list[Path]:
    """A curve on the sphere in grid coordinates, cut at the field's edge and at the seam."""
    alpha, delta = grid.to_local(vectors)
    inside = np.flatnonzero(grid.locate(vectors) >= 0)
    cuts = np.flatnonzero((np.diff(inside) > 1) | (np.abs(np.diff(alpha[inside])) > 90)) + 1
    return [
        [alpha[piece].round(6).tolist(), delta[piece].round(6).tolist()]
        for piece in np.split(inside, cuts)
        if piece.size > 1
    ]
