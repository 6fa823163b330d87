"""Directions laid flat by a map projection, named as in Calabretta and Greisen (2002)."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from conebin.grids.directions import rotation_to, to_angles, to_vector
from conebin.grids.flat import Flat, Path, Ruler, axis_keywords
from conebin.support.arrays import Index, Matrix, Vector

if TYPE_CHECKING:
    from conebin.grids.sphere import Directions

# For people and for FITS, which leaves xyLN and xyLT to the frames that it does not define.
_NAMES = {
    "camera": (("α", "δ"), ("CMLN", "CMLT")),
    "icrs": (("RA", "Dec"), ("RA--", "DEC-")),
    "galactic": (("l", "b"), ("GLON", "GLAT")),
    "horizon": (("azimuth", "elevation"), ("HZLN", "HZLT")),
}
# On a pole itself, FITS has another rule for which way is up. This is 0.04″ short of it.
_MAX_LATITUDE = 90 - 1e-5
_SCRAP = 15
"""Points of a line, out of 151."""
_LINE_STEPS, _MOST_LINES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 45, 60, 90), 6


class FlatSky(Flat):
    """A plate carrée about the grid's centre, whose elements are the grid's own cells."""

    code: ClassVar[str] = "CAR"
    grid: "Directions"

    def __init__(self, grid: "Directions", across: Vector, up: Vector) -> None:
        """`across` and `up` are the elements' edges, in degrees."""
        self.oblique = any(grid.centre) or self.code != "CAR"
        form = "offset from centre along {} (°)" if self.oblique else "{} (°)"
        form = form if self.code == "CAR" else "projected offset along {} (°)"
        longitude, latitude = _NAMES[grid.frame][0]
        east_is_left = grid.frame in ("icrs", "galactic")
        wraps = grid.frame != "camera" and not self.oblique
        first = Ruler(longitude, form.format(longitude), across, east_is_left, wraps)
        super().__init__(grid, [first, Ruler(latitude, form.format(latitude), up)])

    def project(self, positions: Matrix) -> Matrix:
        return np.stack(to_angles(positions @ self.grid.rotation), axis=-1)

    def positions(self, coordinates: Matrix) -> Matrix:
        return to_vector(coordinates[..., 0], coordinates[..., 1]) @ self.grid.rotation.T

    def seen_at(self, direction: Vector, distance: float | None) -> Vector:
        return direction

    def outline(self, position: Vector, major: float, minor: float, angle: float) -> list[Path]:
        turn = np.linspace(0, 2 * np.pi, 73)
        steps = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(1j * np.radians(angle))
        reach, bearing = np.radians(np.abs(steps)), np.angle(steps)
        east, north = np.sin(reach) * np.sin(bearing), np.sin(reach) * np.cos(bearing)
        alpha, delta = map(float, to_angles(position))
        return self._paths(
            np.stack([east, north, np.cos(reach)], 1) @ rotation_to((alpha, delta)).T
        )

    def _paths(self, curve: Matrix) -> list[Path]:
        """Cut at the grid's edge and at the seam."""
        inside, points = np.flatnonzero(self.grid.locate(curve) >= 0), self.project(curve).round(6)
        across = points[inside, 0]
        jumps = (np.abs(np.diff(across)) > 30) & (across[:-1] * across[1:] < 0)
        pieces = np.split(inside, np.flatnonzero((np.diff(inside) > 1) | jumps) + 1)
        return [points[piece].T.tolist() for piece in pieces if piece.size > 1]

    def graticule(self) -> list[tuple[Path, float, int]]:
        if not self.oblique:
            return []
        centre, margin = self.grid.centre, 2 * self.grid.cell_width
        longitude, latitude = to_angles(self.grid.points())
        longitude = centre[0] + (longitude - centre[0] + 180) % 360 - 180
        along = np.linspace(longitude.min() - margin, longitude.max() + margin, 151)
        along = along.clip(centre[0] - 179.99, centre[0] + 179.99)
        up = np.linspace(latitude.min() - margin, latitude.max() + margin, 151).clip(-89, 89)
        lines, is_whole = [], np.ptp(up) >= 178
        for value in _round_values(longitude):
            quoted = (value + 180) % 360 - 180 if self.grid.frame == "camera" else value % 360
            for path in self._paths(to_vector(value, up)):
                # Meridians crowd toward the poles, so the label goes where they are far apart.
                end = 0 if centre[1] >= 0 else len(path[0]) - 1
                lines.append((path, quoted, self._for_label(path, end, is_whole)))
        leftmost = np.argmax if self.rulers[0].flipped else np.argmin
        for value in _round_values(latitude):
            for path in self._paths(to_vector(along, value)):
                point = self._for_label(path, int(leftmost(path[0])), is_whole and self.resampled)
                lines.append((path, value, point))
        # A ragged rim cuts off scraps, which would repeat the labels.
        return [line for line in lines if len(line[0][0]) > _SCRAP * self.resampled]

    def _for_label(self, path: Path, end: int, in_middle: bool) -> int:
        """The middle point, or one near an end but clear of the blank round a ragged rim."""
        count = len(path[0])
        margin = count // 10 * self.resampled
        return count // 2 if in_middle else min(max(end, margin), count - 1 - margin)

    def facts(self) -> dict[str, str]:
        pairs = zip(self.names, self.grid.centre, strict=True)
        centre = ", ".join(f"{name} {value:z.2f}°" for name, value in pairs).replace("-", "−")
        frame = {"Frame": self.grid.frame.replace("icrs", "ICRS")}
        return frame | ({"Field centre": centre} if any(self.grid.centre) else {})

    def keywords(self) -> dict[str, Any]:
        """FITS too projects about a reference point, so with the grid's centre they are exact."""
        frame, (longitude, latitude) = self.grid.frame, self.grid.centre
        latitude = max(-_MAX_LATITUDE, min(latitude, _MAX_LATITUDE))
        before = [r.edges[-1] if r.flipped else -r.edges[0] for r in self.rulers]
        pairs = zip(before, self.rulers, self.shape, strict=True)
        keywords = axis_keywords(
            CTYPE=[f"{name}-{self.code}" for name in _NAMES[frame][1]],
            CUNIT=("deg", "deg"),
            CRPIX=[0.5 + float(length) / ruler.length * count for length, ruler, count in pairs],
            CRVAL=(longitude if frame == "camera" else longitude % 360, latitude),
            CDELT=[-ruler.step if ruler.flipped else ruler.step for ruler in self.rulers],
        )
        keywords |= {"LONPOLE": 0.0 if latitude >= 0 else 180.0, "LATPOLE": 90 - abs(latitude)}
        return keywords | ({"RADESYS": "ICRS"} if frame == "icrs" else {})


class ResampledSky(FlatSky):
    """For cells of any shape: each small element shows the cell that its centre falls in.

    Another projection overrides `code`, `project` and `positions`.
    """

    resampled = True
    _PER_CELL, _USUAL_ELEMENTS = 5, 720

    def __init__(self, grid: "Directions") -> None:
        self.grid = grid
        points, width = self.project(grid.points()), grid.cell_width
        low = np.maximum(points.min(axis=0) - width / 2, (-180, -90))
        high = np.minimum(points.max(axis=0) + width / 2, (180, 90))
        step = (high - low).max() / self._USUAL_ELEMENTS
        step = np.clip(step, width / self._PER_CELL, width / 2)  # Any coarser would miss cells.
        ends = zip(low, high, strict=True)
        super().__init__(grid, *(np.linspace(a, b, math.ceil((b - a) / step) + 1) for a, b in ends))

    @cached_property
    def cells(self) -> Index:
        cells = self.grid.locate(self.centres())
        # Where the projection shears a cell into a sliver, it takes a spare element nearby.
        spans = np.bincount(cells.ravel() + 1, minlength=self.grid.pixels + 1)
        for cell in np.flatnonzero(spans[1:] == 0):
            near = cells[tuple(slice(max(at - 1, 0), at + 2) for at in self.element_of(int(cell)))]
            spare = np.unravel_index(spans[near + 1].argmax(), near.shape)
            spans[near[spare] + 1] -= 1
            near[spare] = cell
        return cells

    def raster(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.cells >= 0, values[..., self.cells], np.nan)

    def element_of(self, cell: int) -> tuple[int, ...]:
        pairs = zip(self.rulers, self.project(self.grid.points()[cell]), strict=True)
        return tuple(int(np.abs(ruler.centres - value).argmin()) for ruler, value in pairs)


class HammerSky(ResampledSky):
    """Hammer and Aitoff's ellipse, in which equal areas of sky are drawn equally large."""

    code = "AIT"

    def project(self, positions: Matrix) -> Matrix:
        longitude, latitude = np.radians(to_angles(positions @ self.grid.rotation))
        scale = np.degrees(np.sqrt(2 / (1 + np.cos(latitude) * np.cos(longitude / 2))))
        across = 2 * np.cos(latitude) * np.sin(longitude / 2)
        return np.stack([scale * across, scale * np.sin(latitude)], axis=-1)

    def positions(self, coordinates: Matrix) -> Matrix:
        x, y = np.moveaxis(np.radians(coordinates), -1, 0)
        square = 1 - (x / 4) ** 2 - (y / 2) ** 2
        z = np.sqrt(np.where(square >= 0.5, square, np.nan))
        angles = 2 * np.arctan2(z * x / 2, 2 * square - 1), np.arcsin(np.clip(y * z, -1, 1))
        return to_vector(*np.degrees(angles)) @ self.grid.rotation.T


def _round_values(degrees: Vector) -> Vector:
    low, high = degrees.min(), degrees.max()
    step = next(step for step in _LINE_STEPS if (high - low) / step <= _MOST_LINES)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
