"""What is drawn over the maps: true sources, found sources and the frame's coordinate lines."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from conebin.arrays import Matrix, Vector
from conebin.binning.directions import rotation_to, to_angles, to_vector
from conebin.binning.grid import ImageGrid
from conebin.views.comparison.scene import lines_of, space_of
from conebin.views.markup import number

Path = list[list[float]]
GRATICULE_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 45, 60, 90)


@dataclass(frozen=True)
class Mark:
    """A true point or outline, or a found source.

    `at` is on the cube's three axes, where None stands for every line. A sky mark has `paths`
    in grid coordinates, and one in a volume a `radius` in mm.
    """

    kind: str
    at: list[float | None]
    paths: list[Path] = field(default_factory=list)
    radius: float = 0.0
    flux: float = 0.0
    label: str = ""


def truth_marks(images: xr.Dataset) -> list[Mark]:
    grid = space_of(images)
    if not isinstance(grid, ImageGrid):
        return []
    marks = []
    for component in images.attrs.get("sky") or []:
        if component["shape"] not in ("point", "ring", "disc"):
            continue
        centre = (component["alpha"], component["delta"])
        at = _cube_position(images, grid, centre, component.get("line"))
        if component["shape"] == "point":
            marks.append(Mark("point", at, flux=float(component["flux"])))
        else:
            radii = [component.get(name) for name in ("inner", "outer", "radius")]
            paths = [path for radius in radii if radius for path in _circle(grid, centre, radius)]
            marks.append(Mark("outline", at, paths))
    return marks


def source_marks(images: xr.Dataset) -> list[Mark]:
    """Each listed source with its 68% error region."""
    space = space_of(images)
    marks = []
    for index in range(images.sizes.get("source", 0)):
        source = images.isel(source=index)
        radius = float(np.nan_to_num(source["source_position_error"]))
        label = str(index + 1)
        if isinstance(space, ImageGrid):
            centre = (float(source["source_alpha"]), float(source["source_delta"]))
            line = float(source["source_line"]) if "source_line" in source else None
            at = _cube_position(images, space, centre, line)
            marks.append(Mark("source", at, _circle(space, centre, radius), label=label))
        else:
            at = [float(source[f"source_{axis}"]) for axis in "xyz"]
            marks.append(Mark("source", at, radius=radius, label=label))
    return marks


def _cube_position(
    images: xr.Dataset, grid: ImageGrid, centre: tuple[float, float], line: float | None
) -> list[float | None]:
    lines = np.array(lines_of(images))
    plane = float(np.abs(lines - line).argmin()) if lines.size and line else None
    alpha, delta = grid.to_local(to_vector(*centre))
    return [plane, float(alpha), float(delta)]


def _circle(grid: ImageGrid, centre: tuple[float, float], radius: float) -> list[Path]:
    turn = np.linspace(0, 2 * np.pi, 73)
    sine, cosine = np.sin(np.radians(radius)), np.cos(np.radians(radius))
    about_axis = np.stack([sine * np.cos(turn), sine * np.sin(turn), np.full_like(turn, cosine)], 1)
    return _paths(grid, about_axis @ rotation_to(centre).T)


def _paths(grid: ImageGrid, vectors: Matrix) -> list[Path]:
    """A curve on the sphere in grid coordinates, cut at the field's edge and at the seam."""
    alpha, delta = grid.to_local(vectors)
    inside = np.flatnonzero(grid.locate(vectors) >= 0)
    cuts = np.flatnonzero((np.diff(inside) > 1) | (np.abs(np.diff(alpha[inside])) > 90)) + 1
    return [
        [alpha[piece].round(4).tolist(), delta[piece].round(4).tolist()]
        for piece in np.split(inside, cuts)
        if piece.size > 1
    ]


def graticule(grid: ImageGrid) -> dict[str, list[Any]]:
    """Lines of constant absolute longitude and latitude, each with a label and its place."""
    longitude, latitude = to_angles(grid.points())
    longitude = grid.centre[0] + (longitude - grid.centre[0] + 180) % 360 - 180
    margin = max(grid.size) / min(grid.shape)
    along = np.linspace(longitude.min() - 2 * margin, longitude.max() + 2 * margin, 150)
    up = np.linspace(latitude.min() - margin, latitude.max() + margin, 150).clip(-89, 89)

    lines: dict[str, list[Any]] = {name: [] for name in ("xs", "ys", "x", "y", "text", "anchor")}

    def add(vectors: Matrix, degrees: float, edge: int, anchor: str) -> None:
        for path in _paths(grid, vectors):
            # Meridians are labelled at their lowest point and parallels at their leftmost.
            leftward = -1 if edge == 0 and grid.frame != "camera" else 1
            end = int(np.argmin(leftward * np.array(path[edge])))
            has_room = abs(path[1 - edge][end]) < 0.46 * grid.size[1 - edge]
            text = f"{number(degrees, 'g')}°" if has_room else ""
            row = (*path, path[0][end], path[1][end], text, anchor)
            for column, value in zip(lines.values(), row, strict=True):
                column.append(value)

    for value in _round_values(longitude):
        shown = (value + 180) % 360 - 180 if grid.frame == "camera" else value % 360
        add(to_vector(np.full_like(up, value), up), shown, 1, "bottom_center")
    for value in _round_values(latitude):
        add(to_vector(along, np.full_like(along, value)), value, 0, "center_left")
    return lines


def _round_values(degrees: Vector) -> Vector:
    low, high = degrees.min(), degrees.max()
    step = next(step for step in GRATICULE_STEPS if (high - low) / step <= 5)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
