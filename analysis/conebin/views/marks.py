"""What is drawn over the maps: true sources, found sources, limits, regions and the graticule."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.directions import to_vector
from conebin.grids.domain import Domain
from conebin.grids.flat import Flat, Path
from conebin.views.markup import number
from conebin.views.tables import LABEL_PREFIXES, records

DRAWN_SHAPES = ("point", "ring", "disc")
# A label this near an edge, as a share of the half width, is set inward from it.
_EDGE = 0.88
# How far a line may be from an axis's value and still be drawn there, as a share of it.
_SAME_VALUE = 0.05


@dataclass(frozen=True)
class Mark:
    """A true point or outline, a found source, or the place of an upper limit or a region.

    `at` and `paths` are on the rulers. Slices have no paths, but draw a circle of `radius`.
    """

    kind: str
    planes: list[int]
    at: list[float]
    paths: list[Path] = field(default_factory=list)
    radius: float = 0.0
    flux: float = 0.0
    label: str = ""


def truth_marks(images: xr.Dataset, domain: Domain) -> list[Mark]:
    flat, marks = domain.grid.flat, []
    for part in images.attrs.get("sky") or []:
        if part["shape"] not in DRAWN_SHAPES:
            continue
        position = flat.seen_at(to_vector(part["alpha"], part["delta"]), part.get("distance"))
        if position is None:
            continue
        radii = filter(None, map(part.get, ("inner", "outer", "radius")))
        paths = [path for radius in radii for path in flat.outline(position, radius, radius, 0)]
        kind, at = "point" if part["shape"] == "point" else "outline", flat.project(position)
        marks.append(Mark(kind, _planes(domain, part), at.tolist(), paths, 0, part.get("flux", 0)))
    return marks


def found_marks(images: xr.Dataset, domain: Domain, table: str) -> list[Mark]:
    """Each source with its 68% error region, each upper limit, or each region."""
    grid, marks = domain.grid, []
    for rank, record in enumerate(records(images, table), 1):
        if not record.keys() >= set(grid.coordinate_names):
            continue
        position = grid.position([record[name] for name in grid.coordinate_names])
        radius = record.get("radius") or record.get("position_error") or 0.0
        major, minor = (record.get(f"error_{axis}") or radius for axis in ("major", "minor"))
        paths = grid.flat.outline(position, major, minor, record.get("error_angle", 0.0))
        at, radius = grid.flat.project(position).tolist(), radius if grid.flat.sliced else 0.0
        label = f"{LABEL_PREFIXES[table]}{rank}"
        marks.append(Mark(table, _planes(domain, record), at, paths, radius, label=label))
    return marks


def _planes(domain: Domain, record: Mapping[str, Any]) -> list[int]:
    """Those of the record's line or nuclide. It is in all the planes of an axis that it omits."""
    planes = np.arange(domain.planes).reshape(domain.shape[: len(domain.axes)])
    for index, axis in enumerate(domain.axes):
        if not (value := record.get(axis.name)):
            continue
        if isinstance(value, str):
            chosen = np.array(axis.values, object) == value
        else:
            distance = np.abs(np.divide(axis.values, value) - 1)
            chosen = distance <= min(distance.min(), _SAME_VALUE)
        planes = planes.compress(chosen, index)
    return planes.ravel().tolist()


def graticule(flat: Flat) -> dict[str, list[Any]]:
    """The columns of its lines, each with a label and that label's place and anchor."""
    rows = []
    for path, value, point in flat.graticule():
        at = path[0][point], path[1][point]
        right, top = (
            (2 * (place - ruler.edges[0]) / ruler.length - 1) * (-1 if ruler.flipped else 1)
            for place, ruler in zip(at, flat.rulers, strict=True)
        )
        vertical = "top" if top > _EDGE else "bottom" if top < -_EDGE else "center"
        horizontal = "right" if right > _EDGE else "left" if right < -_EDGE else "center"
        rows.append((*path, *at, f"{number(value, 'g')}°", f"{vertical}_{horizontal}"))
    names = ("xs", "ys", "x", "y", "text", "anchor")
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}
