"""Several observations of one sky as one projection: their rows in turn, on one domain."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import xarray as xr

from conebin.estimation.mle import solve_in_memory
from conebin.estimation.problem import Problem, joint_problem
from conebin.events.table import event_counts
from conebin.grids.domain import Domain
from conebin.responses.blend import Blend, Term
from conebin.responses.components import Component, Place
from conebin.responses.points import Faults
from conebin.responses.projection import Energies, Observation, Projection, Window
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_SAME_ENERGY = 0.005
"""Lines, and edges of bands, that are this near in ratio are the same."""


@dataclass(frozen=True, eq=False)
class Part:
    """One observation's projection, and its place in the joint one."""

    projection: Projection
    planes: list[int]
    """The joint domain's plane for each of its own."""
    rows: slice
    exposure: float
    """What its sensitivity is multiplied by."""
    components: dict[Component, tuple[Component, float]] = field(default_factory=dict)
    """Its own form of the joint ones, with its share of their events."""

    @cached_property
    def cells(self) -> Index:
        pixels = self.projection.grid.pixels
        return np.add.outer(np.array(self.planes) * pixels, np.arange(pixels)).ravel()

    def padded(self, own: Component, rows: int, name: str = "") -> Component:
        column = np.pad(own.column, (self.rows.start, rows - self.rows.stop))
        joint = replace(own, column=column, name=name)
        self.components[joint] = own, 1.0
        return joint


@dataclass(frozen=True, kw_only=True, eq=False)
class JointProjection(Blend):
    seen: Matrix
    """(parts, sky columns): the events that each expects of a unit of emission."""

    @cached_property
    def viewpoints(self) -> Matrix:
        return np.vstack([each.projection.viewpoints for each in self.parts])

    def terms(self, place: Place) -> list[Term]:
        return [
            Term.of(
                part.projection,
                place._replace(plane=part.planes.index(place.plane)),
                part.rows,
                part.exposure,
                self.sensitivity is not None,
            )
            for part in self.parts
            if place.plane in part.planes
        ]

    def seen_by(self, part: Part, emitter: Place | Component) -> list[tuple[Any, float]]:
        if isinstance(emitter, Place):
            return [(t.place, t.weight) for t in self.shared_out(emitter) if t.rows == part.rows]
        if emitter.sky is not None and emitter not in part.components:
            sky = (emitter.sky * self._shares[self.parts.index(part)])[part.cells]
            total = float(sky.sum())
            column, sky = emitter.column[part.rows] / (total or 1), sky / (total or 1)
            part.components[emitter] = replace(emitter, column=column, sky=sky), total
        own, share = part.components.get(emitter, (None, 0.0))
        return [(own, share)] if share else []

    def squared_adjoint(self, weights: Vector) -> Vector | None:
        total = np.zeros(self.domain.size)
        for part, share in zip(self.parts, self._shares, strict=True):
            if (own := _squared_adjoint(part.projection, weights[part.rows])) is None:
                return None
            total[part.cells] += own * share[part.cells] ** 2
        return total

    def beyond_grid(self) -> list[Component]:
        rows = len(self.problem.counts)
        return [p.padded(each, rows) for p in self.parts for each in p.projection.beyond_grid()]

    def refitted(self, places: Sequence[Place], counts: Vector) -> Self:
        parts = []
        for part in self.parts:
            own = [
                (seen, count * share)
                for place, count in zip(places, counts, strict=True)
                for seen, share in self.seen_by(part, place)
                if count
            ]
            refitted = part.projection.refitted([p for p, _ in own], np.array([n for _, n in own]))
            parts.append(replace(part, projection=refitted))
        return replace(self, parts=tuple(parts), problem=_stacked(parts, self.seen))

    def back_projection(self) -> Vector:
        total = np.zeros(self.domain.size)
        for part in self.parts:
            total[part.cells] += part.projection.back_projection()
        return total

    @cached_property
    def _shares(self) -> Matrix:
        return self.seen / np.maximum(self.seen.sum(axis=0), 1e-300)


@dataclass(frozen=True, eq=False)
class _Observations(Observation):
    """Its `events` are the attributes that all have in common, and no rows."""

    weight: float = 1.0


def join(named: Mapping[str, Projection]) -> Projection:
    """One projection of all, which lie on one grid. Their backgrounds stay their own."""
    first, *others = projections = list(named.values())
    if not others:
        return first
    for name, each in named.items():
        if each.grid != first.grid:
            raise InputError(
                f"The response of {name} has other pixels than that of {next(iter(named))}. Build "
                "them with one --binning, and list a camera's response before any cone response."
            )
    domain, energies = first.domain, first.observation.energies
    planes = [list(range(domain.planes))] * len(named)
    if not domain.axes or any(each.domain != domain for each in others):
        energies, planes = _planes(named)
        domain = Domain.of_bands(first.grid, energies.windows)  # type: ignore[arg-type]
        domain = Domain.of_lines(first.grid, energies.lines) if energies.lines else domain
    exposures, live_time = _exposures(named, sum(map(len, planes)) > domain.planes)
    edges = np.cumsum([0, *(len(each.problem.counts) for each in projections)]).tolist()
    rows = [slice(*ends) for ends in pairwise(edges)]
    parts = list(map(Part, projections, planes, rows, exposures))

    has_area = all(each.sensitivity is not None for each in projections)
    seen = np.zeros((len(parts), domain.size))
    for row, part in zip(seen, parts, strict=True):
        row[part.cells] = part.exposure
        if has_area and part.projection.sensitivity is not None:
            row[part.cells] *= part.projection.sensitivity
    totals = [each.problem.total for each in projections]
    weight = np.average([each.observation.weight for each in projections], weights=totals)
    summary = xr.Dataset(
        attrs=_attrs(projections) | ({"live_time": live_time} if live_time else {})
    )
    return JointProjection(
        problem=_stacked(parts, seen),
        domain=domain,
        observation=_Observations(
            summary, first.grid.frame, energies, first.observation.seed, weight
        ),
        name=" and ".join(dict.fromkeys(each.name for each in projections)),
        arm_fwhm=float(np.average([each.arm_fwhm for each in projections], weights=totals)),
        sensitivity=seen.sum(axis=0) if has_area else None,
        units=projections[0].units,
        yields=first.yields if domain == first.domain else (),
        sensitivity_units=projections[0].sensitivity_units,
        per_second=has_area and any(each.per_second for each in projections),
        windows=() if energies.lines else energies.windows,  # type: ignore[arg-type]
        backgrounds=tuple(
            part.padded(each, edges[-1], f"{each.name}, {name}")
            for name, part in zip(named, parts, strict=True)
            for each in part.projection.backgrounds
        ),
        has_smooth_sky=all(each.has_smooth_sky for each in projections),
        notes=tuple(dict.fromkeys(note for each in projections for note in each.notes)),
        background_adapts=any(each.background_adapts for each in projections),
        seconds=sum(each.seconds for each in projections),
        faults=Faults(*np.average([each.faults for each in projections], 0, totals).tolist()),
        searched=first.searched,
        caveat=" ".join(dict.fromkeys(each.caveat for each in projections if each.caveat)),
        wider=first.wider,
        parts=tuple(parts),
        seen=seen,
    )


def _squared_adjoint(part: Projection, weights: Vector) -> Vector | None:
    """Worth a pass over a matrix: a sample of all the parts' rows holds too few of each one's."""
    operator, cells = part.problem.operator, np.arange(part.domain.size)
    if (own := part.squared_adjoint(weights)) is not None or not operator.in_memory:
        return own
    pieces = np.array_split(np.arange(len(weights)), 1 + len(weights) * len(cells) // 2_000_000)
    return np.sum([weights[rows] @ operator.columns(cells, rows) ** 2 for rows in pieces], axis=0)


def _stacked(parts: Sequence[Part], seen: Matrix) -> Problem:
    problems = [each.projection.problem for each in parts]
    return joint_problem(problems, list(seen), [each.cells for each in parts])


def _planes(named: Mapping[str, Projection]) -> tuple[Energies, list[list[int]]]:
    """The lines or bands of all, and which of them each has. Those that overlap are one."""
    spans: list[tuple[float, float, float, str]] = []
    for name, each in named.items():
        lines, _, windows = each.observation.energies
        spans += [(e * (1 - _SAME_ENERGY), e * (1 + _SAME_ENERGY), e, name) for e in lines]
        for low, high in () if lines else each.windows or windows or [(None, None)]:
            spans.append((low or 0, high or math.inf, 0, name))
    bands: list[Window] = []
    found: dict[int, float] = {}
    planes: dict[str, list[int]] = {name: [] for name in named}
    for low, high, line, name in sorted(spans):
        if not bands or low >= bands[-1][1] * (1 - _SAME_ENERGY * (not line)):
            bands.append((low, high))
        plane, is_exact = len(bands) - 1, not line and named[name].sensitivity is not None
        if plane in planes[name] or (
            is_exact and not np.allclose((low, high), bands[-1], _SAME_ENERGY)
        ):
            raise InputError(
                f"{name} has {low:g} to {high:g} keV, which overlaps another's {bands[-1][0]:g} to "
                f"{bands[-1][1]:g} keV. Give bands that are the same or apart."
            )
        bands[-1] = (bands[-1][0], max(bands[-1][1], high))
        planes[name].append(plane)
        found |= {plane: found.get(plane, line)} if line else {}
    if len(found) == len(bands):
        return Energies(tuple(found.values())), list(planes.values())
    if not all(low > 0 and high < math.inf for low, high in bands):
        if len(bands) > 1:
            raise InputError("The observations' bands are imaged apart. Give each energy two ends.")
        bands = []
    return Energies(windows=tuple(bands)), list(planes.values())


def _exposures(named: Mapping[str, Projection], overlap: bool) -> tuple[list[float], float | None]:
    """What each one's sensitivity counts for, and the live time that the images then refer to.

    Unless they `overlap` in some plane, no observation needs to be weighed against another.
    """
    projections = named.values()
    if any(each.sensitivity is None for each in projections):
        if not overlap:
            return [1.0] * len(named), None
        logger.info("Not every response has an effective area, so the joint images are in counts.")
        return [_sky_events(each.problem) for each in projections], None
    times = [1.0 if p.per_second else p.events.attrs.get("live_time", 0.0) for p in projections]
    if not any(times):
        if overlap:
            logger.info("No live time is known, so all observations are given the same fluence.")
        return [1.0] * len(times), None
    if not all(times):
        raise InputError(
            f"The live time of {list(named)[times.index(0)]} is unknown, so it cannot be "
            "weighed against the others. Give its live_time in seconds."
        )
    if any(each.per_second for each in projections):
        return times, None
    mean = float(np.mean(times))
    return [each / mean for each in times], mean


def _sky_events(problem: Problem) -> float:
    """At least one, so that every observation has a part in every column."""
    return max(problem.total * float(solve_in_memory(problem, 1.0)[: problem.pixels].sum()), 1.0)


def _attrs(projections: Sequence[Projection]) -> dict[str, Any]:
    counts = [event_counts(each.events) for each in projections]
    first, *others = all_attrs = [each.events.attrs for each in projections]
    attrs = {key: sum(each[key] for each in counts) for key in ("read", "used")}
    for key in ("dropped", "skipped"):
        attrs[key] = dict(sum((Counter(each[key]) for each in counts), Counter[str]()))
    attrs["inputs"] = list(dict.fromkeys(name for each in all_attrs for name in each["inputs"]))
    if all(each["inputs"] == first["inputs"] for each in others):  # Lines of one run.
        attrs |= {key: first[key] for key in ("path", "live_time_origin") if key in first}
    truth = {key: first[key] for key in ("sky", "sky_frame", "line") if key in first}
    is_shared = all(each.get(key) == value for each in others for key, value in truth.items())
    return attrs | (truth if is_shared else {})
