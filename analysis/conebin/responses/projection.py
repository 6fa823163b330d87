"""An observation, a response, and the projection that joins them: all that the rest needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.events.select import within
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.sky import ImageGrid
from conebin.physics.lines import Lines
from conebin.responses.components import Component, Place
from conebin.responses.lines import choose_window
from conebin.responses.points import APPROXIMATE, Faults, PointResponse
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.typed import ALL_SKY, Span

if TYPE_CHECKING:
    from conebin.responses.joint import Part

Window = tuple[float, float]

EMITTED = "photons"
"""The units of a volume that a camera's response images: those emitted into 4π."""


class Energies(NamedTuple):
    """The `lines` imaged, the range of E₁ + E₂ to `keep`, and the `windows` in it that count."""

    lines: tuple[float, ...] = ()
    keep: Span | None = None
    windows: tuple[Span, ...] = ()


_ANY_ENERGY = Energies()


@dataclass(frozen=True, eq=False)
class Observation:
    """Selected events with their poses, and the frame that they are imaged in."""

    events: xr.Dataset
    """Or binned counts, of that kind. Their attrs say how many were dropped, and why."""
    frame: str = "camera"
    energies: Energies = _ANY_ENERGY
    seed: int = 0

    @cached_property
    def weight(self) -> float:
        """Σw²/Σw: what an effective event, which scatters as a Poisson count does, is worth."""
        if "weight" not in self.events:
            return 1.0
        weights = self.events["weight"].astype(float)
        return float((weights**2).sum() / weights.sum())


@dataclass(frozen=True)
class Framing:
    """What the user said of the grid. A response chooses the rest."""

    centre: tuple[float, float] | None = None
    field: float | tuple[float, float] | str | None = None
    volume: tuple[tuple[float, float], ...] | None = None
    voxels: tuple[int, ...] | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, centre: Any, field: Any, volume: Any, voxels: Any) -> "Framing":
        """`field` may be a whole grid. What cannot be right is refused before any long work."""
        if isinstance(field, Grid):
            return cls(grid=field)
        framing = cls(centre, field, volume, voxels)
        ImageGrid(size=framing.size or (1, 1), centre=centre or (0, 0))
        return framing

    @property
    def size(self) -> tuple[float, float] | None:
        """The field's width and height in degrees."""
        if self.field is None:
            return None
        across, up = (
            (360, 180) if self.field == ALL_SKY else np.broadcast_to(self.field, 2).tolist()
        )
        return across, min(up, 180) if across == up else up


class Response(ABC):
    """How a camera's counts follow from the sky."""

    takes_several_lines: ClassVar[bool] = False
    """If not, it is asked for each line in turn, and the projections are stacked."""

    @property
    def usual_backgrounds(self) -> tuple[str, ...]:
        """Those that are fitted unless the user names others."""
        return ()

    def energies(self, events: xr.Dataset, line: Lines | None, energy: Span | None) -> Energies:
        """What to image, given the user's choices."""
        lines, window = choose_window(events, line, energy)
        return Energies(lines, window, (window,) if window else ())

    @abstractmethod
    def project(self, observation: Observation, framing: Framing) -> "Projection": ...


class Tuning(NamedTuple):
    """A response's own free parameters, with their limits and a normal prior."""

    names: tuple[str, ...]
    values: Vector
    usual: Vector
    spread: Vector
    lowest: Vector
    highest: Vector
    given_fwhm: float | None = None
    """What the user says the "width", which is its logarithm, must end as."""


Worth = Callable[[int, Vector, Index], Vector]
"""The counts that the fit of a channel, by its number, gives a source for each of some more events.
It is told the source's column at them, and rows that stand in for them in the other columns."""


class Folding(NamedTuple):
    """From a point's spectrum to the counts that a fit gives it in channels of measured energy."""

    edges: Vector
    """Of the bins of true energy, in keV."""
    areas: Matrix
    """(channels, bins): the counts for one unit of the images in each bin."""


@dataclass(frozen=True, eq=False)
class Examination:
    """What the events' own cones say of the model."""

    aspects: dict[str, tuple[float, int]] = field(default_factory=dict)
    """The χ² and the degrees of freedom of each test."""
    causes: list[str] = field(default_factory=list)
    """Sentences that name the faults found."""
    positions: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    biases: Matrix = field(default_factory=lambda: np.zeros((0, 3, 3)))
    """The square of how far the faults have moved each of the sources at `positions`."""
    scatters: Matrix = field(default_factory=lambda: np.zeros((0, 3, 3)))
    """The covariance of each that follows from how much more its classes disagree than they may."""
    mirrors: list[tuple[Vector, Vector]] = field(default_factory=list)
    """Sources that could as well be at another place, each as (x, y, z, w)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Projection:
    """Counts, and the operator that predicts them from the domain's cells and the backgrounds."""

    problem: Problem
    domain: Domain
    observation: Observation
    name: str
    """How the response was made, such as 'monte-carlo' or 'cone'."""
    arm_fwhm: float
    """Degrees."""
    sensitivity: Vector | None = None
    """Each sky column's effective area in cm². Without it, images are in counts."""
    per_second: bool = False
    """The sensitivity is an exposure in cm² s, so images are of flux."""
    units: str = "photons/cm²"
    """Of counts over the sensitivity."""
    sensitivity_units: str = "cm²"
    yields: tuple[float, ...] = ()
    """Each plane's photons a decay, where they are `EMITTED`; NaN if its nuclide is unknown."""
    windows: tuple[Window, ...] = ()
    """Each band's range of E₁ + E₂ in keV, if the rows keep bands apart."""
    backgrounds: tuple[Component, ...] = ()
    """The problem's last columns."""
    background_adapts: bool = False
    """Their shapes come from the counts: they take up a broad sky, and can be `refitted`."""
    seconds: float = 0.0
    """The time that preparing the operator took."""
    faults: Faults = APPROXIMATE
    searched: Vector | None = None
    """The sides of the space that was searched to choose the grid, if it was chosen so."""
    caveat: str = ""
    """What the sources' errors leave out."""
    wider: str = "Move or widen it with --centre and --field, or fit a --background."
    """The remedy for emission from beyond the grid."""
    tuning: Tuning | None = None
    parts: tuple["Part", ...] = ()
    """The observations that it joins, if there are several."""
    known: tuple[tuple[Place, float], ...] = ()
    """The emission that the response met with, and its counts, from which a search may start."""
    has_smooth_sky: bool = False
    """Whether its backgrounds already hold a sky that varies slowly."""
    notes: tuple[str, ...] = ()

    @property
    def grid(self) -> Grid:
        return self.domain.grid

    @property
    def events(self) -> xr.Dataset:
        return self.observation.events

    def leaves(self) -> list["Projection"]:
        """The single observations and bands that it is made of."""
        return [leaf for part in self.parts for leaf in part.projection.leaves()] or [self]

    def kept_windows(self) -> list[Window]:
        """Each plane's range of E₁ + E₂ in keV, within the user's own."""
        energies = self.observation.energies
        least, most = energies.keep or (None, None)
        return [
            (max(low or 0.0, least or 0.0), min(high or np.inf, most or np.inf))
            for low, high in self.windows or energies.windows or [(None, None)]
        ]

    @cached_property
    def viewpoints(self) -> Matrix:
        """Where some of the events scattered, in mm."""
        return np.zeros((1, 3))

    def columns_at(self, positions: Matrix) -> Matrix:
        """The columns of points, (planes × positions, rows). By default, those of their cells."""
        points, planes = self.grid.points(), np.arange(self.domain.planes)[:, None]
        squares = np.array([self.grid.distances(each, points) for each in positions]) ** 2
        weights = np.exp((squares.min(axis=1)[:, None] - squares) * 2 / self.grid.cell_width**2)
        near = np.flatnonzero(weights.max(axis=0) > 1e-4)
        weights = weights[:, near] / weights[:, near].sum(axis=1, keepdims=True)
        columns = self.problem.operator.columns((planes * len(points) + near).ravel()).T
        return np.vstack(weights @ columns.reshape(len(planes), len(near), -1))

    def discs_at(self, positions: Matrix, radius: float) -> Matrix:
        """Likewise of even discs. Only a projection with a `tuning` is asked for them."""
        return self.columns_at(positions)

    def sensitivity_at(self, position: Vector) -> Vector:
        """In each plane; NaN where it is unknown."""
        cell = int(self.grid.locate(position))
        if self.sensitivity is None:
            return np.full(self.domain.planes, np.nan)
        return (
            self.sensitivity[cell :: self.grid.pixels]
            if cell >= 0
            else np.zeros(self.domain.planes)
        )

    def folding(
        self, position: Vector, channels: Vector, worth: Worth | None = None
    ) -> Folding | None:
        """Between these edges in keV, if the response follows true energy into measured energy."""
        return None

    @cached_property
    def event_rows(self) -> Index | None:
        """The row of each of the `events`, or −1. Binned counts have none."""
        return None

    @cached_property
    def point_response(self) -> PointResponse:
        """The column of a point anywhere, with its derivatives and its noise."""
        return PointResponse(self)

    def squared_adjoint(self, weights: Vector) -> Vector | None:
        """Σ weights · P² down each sky column, if that is cheap."""
        return None

    def scores(self, weights: Vector, squared: Vector) -> tuple[Vector, Vector | None]:
        """The adjoint and the squared adjoint of each sky column, which may share one pass."""
        linear = self.problem.operator.adjoint(weights)[: self.domain.size]
        return linear, self.squared_adjoint(squared)

    def retuned(self, values: Vector) -> Self:
        """With other values of its `tuning`."""
        return self

    def refitted(self, places: Sequence[Place], counts: Vector) -> Self:
        """With the problem's background columns as they are beside these sources."""
        return self

    def seen_by(self, part: "Part", emitter: Place | Component) -> list[tuple[Any, float]]:
        """What a source or a component is in one of the `parts`, each with its share of it."""
        raise NotImplementedError

    def adapted(self, columns: Matrix, shares: Vector, radius: float) -> Self:
        """With the shapes of its own backgrounds fitted beside sources of up to this radius."""
        return self

    def beyond_grid(self) -> list[Component]:
        """Rough shapes for the events that come from no cell."""
        return []

    def row_classes(self, position: Vector, events: Vector) -> Index | None:
        """Each row's class for a source at `position`, which has these `events` in the rows."""
        return None

    def examination(self, find: "SourceFinder", *, suspect: bool) -> Examination:
        """Tests on the events' cones. They take a while, so only a `suspect` fit gets them."""
        from conebin.responses.cone.causes import examine

        if self.parts:
            largest = max(self.parts, key=lambda part: part.projection.problem.total)
            return largest.projection.examination(find, suspect=suspect)
        return examine(self, find, None, suspect=suspect)

    def hides_a_fault(self, position: Vector) -> bool:
        """Whether a source's own cones hint at a fault that the rows cannot show."""
        from conebin.responses.cone.causes import hints_at_a_shift

        return hints_at_a_shift(self, position)

    def checks(self) -> dict[str, tuple[float, int]]:
        """The χ² and degrees of freedom of what the rows do not show, by name."""
        return {}

    def flat_background(self, band: int) -> Component:
        return Component(np.full(len(self.problem.counts), 1 / len(self.problem.counts)))

    def shuffled_background(self, band: int) -> Component:
        raise InputError(f"The {self.name} response cannot shuffle events. Use --background flat.")

    def measured_background(
        self, band: int, events: list[xr.Dataset], require: Callable[[float], None]
    ) -> Component:
        """From `events` that hold background alone. `require` checks how many are of use."""
        raise InputError(f"The {self.name} response cannot measure one. Use --background flat.")

    def with_backgrounds(self, added: list[Component]) -> Self:
        if not added:
            return self
        columns = np.column_stack([each.column for each in added])
        problem = replace(
            self.problem,
            operator=with_columns(self.problem.operator, columns),
            background=self.problem.background + len(added),
        )
        return replace(self, problem=problem, backgrounds=(*self.backgrounds, *added))

    def back_projection(self) -> Vector:
        """Counts in each sky column. With several bands, each plane has those of its own."""
        from conebin.responses.cone.back_projection import back_project

        bands = [self.events]
        if self.domain.planes > 1:
            bands = [within(self.events, {"energy": window}) for window in self.windows]
        return np.concatenate([back_project(each, self.grid, self.arm_fwhm) for each in bands])


class ClearSources(NamedTuple):
    """Sources, brightest first, with the projection that is tuned to them."""

    projection: Projection
    places: list[Place]
    shares: Vector
    """Of the events."""
    gain: float
    """In nats."""


SourceFinder = Callable[[Projection, int], ClearSources]
"""Finds at most so many sources. A response that adapts to the events is lent one."""
