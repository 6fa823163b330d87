"""The response of a camera's file to a line or a continuum: far or near, still or moving."""

import logging
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.events.exposure import Poses
from conebin.events.table import has_positions, keep
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.volume import Volume
from conebin.physics.lines import Lines
from conebin.responses.budget import held_events
from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.clear_sources import refitted, widening
from conebin.responses.camera.columns import CameraColumns
from conebin.responses.camera.continuum import Band
from conebin.responses.camera.folding import Transport
from conebin.responses.camera.origins import Origins
from conebin.responses.camera.projection import CameraProjection
from conebin.responses.camera.rows import Rows, far_rows, near_rows
from conebin.responses.camera.tables import METHOD, Light, cached_tables
from conebin.responses.components import Component
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.cone.field import cap_round, choose_grid
from conebin.responses.cone.in_view import check_view
from conebin.responses.cone.kernels import Points, load_kernels
from conebin.responses.cone.near_field import choose_voxels, outside_volume, viewing_distance
from conebin.responses.cone.survey import Emission, Survey
from conebin.responses.cube.matching import check_selection
from conebin.responses.points import APPROXIMATE
from conebin.responses.projection import EMITTED, Energies, Framing, Observation, Response
from conebin.support.arrays import Mask, Matrix
from conebin.support.errors import InputError
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

_POSES = 300
_FIRST_SURVEYED = 10_000
"""Events of a continuum, which `measure` may project several times."""
_PIXELS_PER_FWHM, _MOST_PIXELS = 3, 8_100
_EXACT_VOXELS = 40_000
"""In a finer volume the tables are interpolated."""
_HARDLY_SEEN = 0.02
"""Of the upper quartile of the cells' sensitivities."""
_FAULTS = APPROXIMATE._replace(stray=0.0025, counts=0.01, buried=0.05)
"""The stray share is twice the largest that `validation.any_camera` finds."""
_ATTENUATION = (
    "Attenuation and scattering in the object are not corrected: a source inside matter emits "
    "more than is reported."
)


class _Seen(NamedTuple):
    """The events of one window of energy, and its tables."""

    observation: Observation
    tables: xr.Dataset
    origins: Origins


class _Layout(NamedTuple):
    """What all windows share, and then the rows of each."""

    grid: Grid
    emission: Emission
    outside: Mask
    poses: Poses
    distance: float
    rows: list[Rows]


@dataclass(frozen=True)
class CameraResponse(Response):
    camera: Camera
    lights: tuple[Light, ...]
    """One line, or the bands of a continuum in rising order."""
    survey: Survey
    """Finds the sources beyond the grid, and the cones that the fit is tested on."""
    usual_grid: Grid | None = None
    """For the sky. Without one, the field is chosen to hold the emission."""

    @property
    def bands(self) -> list[Band]:
        return [each for each in self.lights if isinstance(each, Band)]

    def energies(self, events: xr.Dataset, line: Lines | None, energy: Span | None) -> Energies:
        if isinstance(own := self.lights[0], Band):
            return Energies((), window := (own.low, self.bands[-1].high), (window,))
        low, high = window = self.camera.energy_window(own)
        least, most = energy or window
        return Energies((own,), (max(low, least or 0), min(high, most or high)), (window,))

    def project(self, observation: Observation, framing: Framing) -> CameraProjection:
        (only,) = self.project_each(observation, framing)
        return only

    def project_each(self, observation: Observation, framing: Framing) -> list[CameraProjection]:
        """A projection for each of the `lights`, on one grid and from one survey."""
        check_selection(observation.events, observation.energies.windows, observation.energies.keep)  # type: ignore[arg-type]
        if framing.volume:
            if not has_positions(observation.events):
                raise InputError(
                    "The events give each cone's axis but not the positions of its hits, "
                    "which the near field needs. Leave out --volume."
                )
            check_view(observation, Volume(framing.volume, framing.voxels or (1,) * 3))
            observation = replace(observation, events=held_events(observation.events))
        tables = [cached_tables(self.camera, each) for each in self.lights]
        load_kernels()
        started = time.perf_counter()
        seen = list(map(_Seen, self._split(observation), tables, map(Origins.from_dataset, tables)))
        counts = [each.observation.events.sizes["event"] for each in seen]
        fwhm = float(np.average([each.origins.profile.fwhm for each in seen], weights=counts))
        layout = (self._near if framing.volume else self._far)(observation, framing, seen, fwhm)
        acceptances = [Acceptance(each.tables, layout.poses, layout.distance) for each in seen]
        origins = [each.origins for each in seen]
        factor = widening(
            layout.emission, list(zip(origins, layout.rows, acceptances, strict=True))
        )
        seen = [each._replace(origins=each.origins.widened(factor)) for each in seen]
        lowest = self.bands[0].low if self.bands else None
        transport = Transport(self.camera, layout.poses, observation, lowest) if lowest else None
        parts = [
            self._assembled(each, layout, rows, acceptance, transport)
            for each, rows, acceptance in zip(seen, layout.rows, acceptances, strict=True)
        ]
        if framing.volume:
            near = {"units": EMITTED, "sensitivity_units": "counts/photon"}
            parts = [
                replace(each, wider="Widen --volume.", notes=(*each.notes, _ATTENUATION), **near)  # type: ignore[arg-type]
                for each in parts
            ]
        seconds = (time.perf_counter() - started) / len(parts)
        return [replace(each, seconds=seconds) for each in parts]

    def _split(self, observation: Observation) -> list[Observation]:
        if not (bands := self.bands):
            return [observation]
        total, parts = observation.events["e1"] + observation.events["e2"], []
        for band in bands:
            inside = (total >= band.low) & ((total < band.high) | (band is bands[-1]))
            events = keep(observation.events, inside, "energy out of range")
            energies = Energies((), window := (band.low, band.high), (window,))
            parts.append(replace(observation, events=events, energies=energies))
        return parts

    def _far(
        self, observation: Observation, framing: Framing, seen: list[_Seen], fwhm: float
    ) -> _Layout:
        frame, emission = observation.frame, self._surveyed(observation)
        grid = (
            framing.grid
            or self.usual_grid
            or choose_grid(
                emission.outline(), fwhm, frame, framing, fwhm / _PIXELS_PER_FWHM, _MOST_PIXELS
            )
        )
        outside = grid.locate(emission.sources) < 0
        cap = cap_round(grid, emission.sources[outside])
        rows = [far_rows(each.observation.events, frame, each.origins, cap) for each in seen]
        poses = Poses.of(observation.events, frame, _POSES)
        return _Layout(grid, emission, outside, poses, np.inf, rows)

    def _surveyed(self, observation: Observation) -> Emission:
        if self.bands and observation.events.sizes["event"] > _FIRST_SURVEYED:
            some = sample_events(observation.events, _FIRST_SURVEYED, observation.seed)
            if len((emission := self.survey.far(replace(observation, events=some))).sources):
                return emission
        return self.survey.far(observation)

    def _near(
        self, observation: Observation, framing: Framing, seen: list[_Seen], fwhm: float
    ) -> _Layout:
        events, emission = observation.events, self.survey.near(observation)
        apexes = cones_of(emission.sample.events).apexes
        assert apexes is not None
        volume = Volume(framing.volume or (), framing.voxels or (1,) * 3)
        if framing.voxels is None:
            volume = choose_voxels(volume.bounds, apexes, fwhm, events.sizes["event"])
        outside = outside_volume(volume.coarsened(_EXACT_VOXELS), emission.sources, apexes, fwhm)
        some = volume.coarsened(27, finer=True).points()
        distance = float(np.median([viewing_distance(apexes, each) for each in some]))
        rows = [near_rows(each.observation.events, each.origins) for each in seen]
        return _Layout(volume, emission, outside, Poses.of(events, most=_POSES), distance, rows)

    def _assembled(
        self,
        seen: _Seen,
        layout: _Layout,
        rows: Rows,
        acceptance: Acceptance,
        transport: Transport | None,
    ) -> CameraProjection:
        (observation, tables, origins), (grid, emission, outside) = seen, layout[:3]
        cones, columns = rows.cones, CameraColumns.of(origins, rows)
        cells = Points.of_cells(grid, rows.bin_size)
        areas, norms = _in_cells(acceptance, grid, cells)
        least = _HARDLY_SEEN * np.quantile(total := areas.sum(axis=0), 0.75)
        areas, notes = areas * (total >= least), []
        if unseen := np.count_nonzero(total < least):
            notes.append(
                f"{unseen:,} {grid.cell}s are left empty, since the camera hardly sees them."
            )

        found = refitted(emission, origins, rows, acceptance)
        beyond = found.columns[outside & found.confirmed]
        named = {f"outside source {n}": each for n, each in enumerate(beyond, 1)}
        named |= {} if cones.paces is None else {"steady": np.ones(len(cones))}
        named["unmodelled"] = rows.tempo
        sky, shapes = columns.operator(cells, areas, norms), np.column_stack(list(named.values()))
        even = tables["even_axis"].values.astype(float), tables["even_theta"].values.astype(float)
        return CameraProjection(
            problem=Problem(with_columns(sky, shapes), cones.weights, len(named), normalised=False),
            domain=Domain(grid),
            observation=observation,
            name=METHOD,
            arm_fwhm=origins.profile.fwhm,
            sensitivity=areas.sum(axis=0),
            windows=observation.energies.windows,  # type: ignore[arg-type]
            backgrounds=tuple(Component(column, name) for name, column in named.items()),
            faults=_FAULTS,
            notes=tuple(notes),
            columns=columns,
            acceptance=acceptance,
            cones=cones,
            bin_size=rows.bin_size,
            even=Cones(*even, np.ones(len(even[1]))),
            least_sensitivity=least,
            emission=emission,
            expects_swaps=not self.camera.roles_give_order,
            origins=origins,
            transport=transport,
        )


def _in_cells(acceptance: Acceptance, grid: Grid, cells: Points) -> tuple[Matrix, Matrix]:
    if len(cells) <= _EXACT_VOXELS or not isinstance(grid, Volume):
        return acceptance(cells)
    known = np.log(np.vstack(acceptance(Points.of_cells(grid.coarsened(_EXACT_VOXELS)))))
    values = np.exp([grid.smoothly(lambda _, row=row: row, _EXACT_VOXELS) for row in known])  # type: ignore[misc]
    return values[:3], values[3:]
