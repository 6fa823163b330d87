"""Images as every view draws them: for each map a raster in each plane, and cuts through those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.domain import Domain, grid_of
from conebin.grids.flat import Path, Ruler
from conebin.grids.grid import Grid
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.quantities import as_place, in_frame
from conebin.views.marks import DRAWN_SHAPES, Mark, found_marks, truth_marks
from conebin.views.markup import plain_number
from conebin.views.style import method_title
from conebin.views.tables import arm_width, peak_of


@dataclass(frozen=True)
class Layer:
    """What one map shows."""

    key: str
    title: str
    units: str


SIGNIFICANCE = Layer("significance", "Significance", "σ, before the search")


@dataclass(frozen=True)
class Cut:
    """Two axes of the raster in one plane of the domain, through an `element`."""

    rulers: Sequence[Ruler]
    plane: int
    axes: tuple[int, int]
    element: tuple[int, ...]
    caption: str
    layers: Sequence[Layer]

    @property
    def across(self) -> Ruler:
        return self.rulers[self.axes[0]]

    @property
    def up(self) -> Ruler:
        return self.rulers[self.axes[1]]

    def of(self, cube: np.ndarray) -> Matrix:
        """Values by (across, up)."""
        index = (slice(None) if k in self.axes else at for k, at in enumerate(self.element))
        return cube[self.plane, *index]

    def place(self, mark: Mark) -> tuple[float, float]:
        return mark.at[self.axes[0]], mark.at[self.axes[1]]

    def lines(self, mark: Mark) -> list[Path]:
        return [[path[axis] for axis in self.axes] for path in mark.paths]

    def shows(self, mark: Mark) -> bool:
        """Whether a mark is of this plane, and reaches the slice or the two next to it."""
        return self.plane in mark.planes and all(
            abs(at - ruler.centres[self.element[k]]) <= 1.5 * ruler.step + mark.radius
            for k, (ruler, at) in enumerate(zip(self.rulers, mark.at, strict=False))
            if k not in self.axes
        )

    def limits(self, cube: np.ndarray) -> list[tuple[float, float]]:
        """From low to high, the extent of what is known across and up."""
        known, spans = ~np.isnan(self.of(cube)), []
        for ruler, used in ((self.across, known.any(axis=1)), (self.up, known.any(axis=0))):
            inside = np.flatnonzero(used if used.any() else ~used)
            spans.append((float(ruler.edges[inside[0]]), float(ruler.edges[inside[-1] + 1])))
        return spans


class Maximum(Cut):
    """A maximum-intensity projection along the axis that is not shown."""

    def of(self, cube: np.ndarray) -> Matrix:
        return np.fmax.reduce(cube[self.plane], axis=3 - sum(self.axes))

    def shows(self, mark: Mark) -> bool:
        return self.plane in mark.planes


class Scene:
    """`methods` may name some that the images lack so far."""

    def __init__(self, images: xr.Dataset, methods: Sequence[str] = ()) -> None:
        self.images, self.domain = images, Domain.from_dataset(images)
        self.grid, self.flat = self.domain.grid, self.domain.grid.flat
        self.shape = (self.domain.planes, *self.flat.shape)
        self.arm = arm_width(images) if self.grid.unit == "deg" else 0.0
        """The ARM's width on the rulers, or 0 where it has none."""
        self._solved = images["method"].values.tolist()
        self.methods = [
            Layer(name, method_title(name), self._units("intensity"))
            for name in methods or self._solved
        ]
        self.layers = list(self.methods)
        """With the truth too where that is a picture, which no mark can show."""
        shapes = {component["shape"] for component in images.attrs.get("sky") or []}
        if "truth" in images and not shapes & {*DRAWN_SHAPES}:
            self.layers.append(Layer("truth", "Truth", self._units("truth")))
        self.route = np.transpose(images.attrs.get("path", [])).tolist() if self.flat.sliced else []
        """A carried camera's path, by ruler."""
        self.reach = []
        """The least that could have been seen, which is drawn with a path."""
        if self.route:
            units = images.get("detectable", images["intensity"]).attrs.get("units", "")
            self.reach.append(Layer("detectable", "Detection limit", units))

    def _units(self, name: str) -> str:
        return f"{self.images[name].attrs.get('units', '')} per {self.grid.cell}"

    def _values(self, key: str) -> np.ndarray:
        """By plane and cell."""
        if key in self._solved:
            layer = self.images["intensity"].isel(method=self._solved.index(key))
        else:
            layer = self.images[key]
        whole = layer.variable.set_dims(dict(zip(self.domain.dims, self.domain.shape, strict=True)))
        return whole.values.reshape(self.domain.planes, -1)

    def cube(self, key: str) -> np.ndarray:
        """A method or a variable by plane and ruler, as float32; empty if the images lack it."""
        if key not in self._solved and key not in self.images.data_vars:
            return np.empty(0, np.float32)
        return self.flat.raster(self._values(key)).astype(np.float32)

    @cached_property
    def truth(self) -> list[Mark]:
        return truth_marks(self.images, self.domain)

    def found(self, *tables: str) -> list[Mark]:
        return [mark for table in tables for mark in found_marks(self.images, self.domain, table)]

    def printed_marks(self) -> list[Mark]:
        """The truth and the sources. Points fitted to extended emission are not sources."""
        planes = list(range(self.domain.planes))
        marks = [Mark("route", planes, [], [self.route])] * bool(self.route) + self.truth
        return marks + ([] if self.images.attrs.get("extended") else self.found("source"))

    @cached_property
    def peak(self) -> tuple[int, ...]:
        """The first method's brightest plane and element, within one ARM of its fitted peak."""
        values = self._values(self._solved[0])
        known, place = np.isfinite(values).any(axis=0), peak_of(self.images, self.grid)
        if self.arm and np.isfinite(place).all():
            distance = self.grid.distances(self.grid.position(place), self.grid.points())
            near = known & (distance <= max(self.arm, distance.min()))
            known = near if near.any() else known
        best = np.where(known, np.nan_to_num(values), -np.inf).argmax()
        plane, cell = divmod(int(best), self.grid.pixels)
        return plane, *self.flat.element_of(cell)

    def cuts(self, through: Any = None) -> list[Cut]:
        """Each face of each plane, through a place or else through that plane's peak.

        A volume also gets a projection, and one of the least that could have been seen.
        """
        flat, cuts = self.flat, []
        for plane, values in enumerate(self._values(self._solved[0])):
            if through is not None:
                element = flat.element_of(cell_at(self.grid, through))
            elif self.domain.planes == 1:
                element = self.peak[1:]
            else:
                element = flat.element_of(int(np.nan_to_num(values, nan=-np.inf).argmax()))
            for axes in flat.faces():
                words = [self.domain.describe(plane)] + [
                    f"{ruler.name} = {plain_number(ruler.centres[element[k]])} {self.grid.unit}"
                    for k, ruler in enumerate(flat.rulers)
                    if k not in axes
                ]
                caption = ", ".join(filter(None, words))
                cuts.append(Cut(flat.rulers, plane, axes, element, caption, self.methods))
            face, is_deep = flat.faces()[0], len(flat.faces()) > 1
            words[1:] = [f"maximum along {flat.names[3 - sum(face)]}"] if is_deep else []
            reach = [layer for layer in self.reach if layer.key in self.images]
            for layers in filter(None, [self.methods * is_deep, reach]):
                caption = ", ".join(filter(None, words))
                cuts.append(Maximum(flat.rulers, plane, face, element, caption, layers))
        return cuts

    def coordinates(self, element: Sequence[int]) -> Vector:
        """The place of an element, as people quote it."""
        pairs = zip(self.flat.rulers, element, strict=True)
        position = self.flat.positions(np.array([[ruler.centres[at] for ruler, at in pairs]]))
        return self.grid.coordinates(position)[:, 0]


def cell_at(grid: Grid, through: Any) -> int:
    """The cell that holds a user's `through`."""
    given = as_place(through, "through")
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (len(grid.coordinate_names),) or not np.isfinite(numbers).all():
        wanted = f"{', '.join(grid.flat.names)} in {grid.unit}"
        raise InputError(f"through={through!r} is not a position. Give {wanted}.")
    cell = int(grid.locate(grid.position(in_frame(given, grid.frame, "through"))))
    if cell < 0:
        raise InputError(f"through={through!r} lies outside the image. Give a point within it.")
    return cell


def response_place(response: xr.Dataset) -> dict[str, int]:
    """What is shown first of a cube: its first line and band, at the middle of the field."""
    shares = dict.fromkeys(grid_of(response).dims, 0.5) | {"cos_theta": 0.75}
    dims = [str(dim) for dim in response["probability"].dims if dim not in ("w1", "w2")]
    dims.sort(key=lambda dim: shares.get(dim, 0))
    return {dim: int(shares.get(dim, 0) * response.sizes[dim]) for dim in dims}


def brightest(values: np.ndarray) -> float:
    """The top of a colour scale."""
    return float(values.max(initial=0, where=np.isfinite(values))) or 1.0
