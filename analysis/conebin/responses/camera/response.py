"""The response of a camera's file at one line: on the sky or in a volume, still or moving."""

import logging
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.events.exposure import Poses
from conebin.events.table import blocks, has_positions
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.volume import Volume
from conebin.physics.lines import Lines
from conebin.responses.budget import held_events
from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.columns import CameraColumns
from conebin.responses.camera.origins import Origins
from conebin.responses.camera.projection import CameraProjection
from conebin.responses.camera.tables import METHOD, cached_tables, has_many_hits
from conebin.responses.components import Component
from conebin.responses.cone.carried import paced
from conebin.responses.cone.cones import Cones, cones_of, join, sample_events
from conebin.responses.cone.field import cap_round, choose_grid
from conebin.responses.cone.in_view import check_view
from conebin.responses.cone.kernels import Points, load_kernels
from conebin.responses.cone.merging import Cap, merge_cones
from conebin.responses.cone.near_field import choose_voxels, outside_volume, viewing_distance
from conebin.responses.cone.survey import Emission, Survey
from conebin.responses.cube.matching import check_selection
from conebin.responses.points import APPROXIMATE
from conebin.responses.projection import EMITTED, Energies, Framing, Observation, Response
from conebin.support.arrays import Index, Mask, Matrix
from conebin.support.errors import InputError
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

_POSES = 300
_MOST_ROWS = 200_000
"""On the sky, more events than this are merged."""
_PIXELS_PER_FWHM, _MOST_PIXELS = 3, 8_100
_EXACT_VOXELS = 40_000
"""In a finer volume the tables are interpolated."""
_HARDLY_SEEN = 0.02
"""Of the upper quartile of the cells' sensitivities."""
_CONFIRMED = 0.25
"""An outside source is a ghost if the camera's response leaves it less of its events than this."""
_FAULTS = APPROXIMATE._replace(counts=0.01, buried=0.05)
_ATTENUATION = (
    "Attenuation and scattering in the object are not corrected: a source inside matter emits "
    "more than is reported."
)


@dataclass(frozen=True)
class CameraResponse(Response):
    camera: Camera
    line: float
    survey: Survey
    """Finds the sources beyond the grid, and the cones that the fit is tested on."""
    usual_grid: Grid | None = None
    """For the sky. Without one, the field is chosen to hold the emission."""

    def energies(self, events: xr.Dataset, line: Lines | None, energy: Span | None) -> Energies:
        low, high = window = self.camera.energy_window(self.line)
        least, most = energy or window
        return Energies((self.line,), (max(low, least or 0), min(high, most or high)), (window,))

    def project(self, observation: Observation, framing: Framing) -> CameraProjection:
        check_selection(observation.events, observation.energies.windows, observation.energies.keep)  # type: ignore[arg-type]
        if framing.volume:
            if not has_positions(observation.events):
                raise InputError(
                    "The events give each cone's axis but not the positions of its hits, "
                    "which the near field needs. Leave out --volume."
                )
            check_view(observation, Volume(framing.volume, framing.voxels or (1,) * 3))
        tables = cached_tables(self.camera, self.line)
        load_kernels()
        started = time.perf_counter()
        projection = (self._near if framing.volume else self._far)(observation, framing, tables)
        return replace(projection, seconds=time.perf_counter() - started)

    def _far(
        self, observation: Observation, framing: Framing, tables: xr.Dataset
    ) -> CameraProjection:
        events, frame, origins = observation.events, observation.frame, Origins.from_dataset(tables)
        grid, fwhm = framing.grid or self.usual_grid, origins.profile.fwhm
        is_whole = grid is not None and grid.cell_sizes().sum() > 3.99 * np.pi
        is_needed = self.camera.roles_give_order or not is_whole
        emission = self.survey.far(observation) if is_needed else None
        if grid is None:
            assert emission is not None
            pixel = fwhm / _PIXELS_PER_FWHM
            grid = choose_grid(emission.outline(), fwhm, frame, framing, pixel, _MOST_PIXELS)
        sources = np.zeros((0, 3)) if emission is None else emission.sources
        outside, bin_size = grid.locate(sources) < 0, 0.0
        if events.sizes["event"] > _MOST_ROWS:
            cones, classes, bin_size = _merged(
                observation, origins, cap_round(grid, sources[outside])
            )
        else:
            cones = cones_of(events := events.compute(), frame)
            classes = origins.classes(cones, has_many_hits(events))
        acceptance = Acceptance(tables, Poses.of(events, frame, _POSES))
        rows = _Rows(cones, classes, bin_size)
        return self._assembled(observation, tables, rows, grid, acceptance, emission, outside)

    def _near(
        self, observation: Observation, framing: Framing, tables: xr.Dataset
    ) -> CameraProjection:
        observation = replace(observation, events=(events := held_events(observation.events)))
        cones, origins = cones_of(events), Origins.from_dataset(tables)
        cones = paced(cones, events) if "path" in events.attrs else cones
        apexes = cones_of(sample_events(events, _MOST_ROWS // 10, observation.seed)).apexes
        assert apexes is not None
        volume, fwhm = (
            Volume(framing.volume or (), framing.voxels or (1,) * 3),
            origins.profile.fwhm,
        )
        if framing.voxels is None:
            volume = choose_voxels(volume.bounds, apexes, fwhm, len(cones))
        emission, coarse = self.survey.near(observation), volume.coarsened(_EXACT_VOXELS)
        outside = outside_volume(coarse, emission.sources, apexes, fwhm)
        distance = np.median(
            [viewing_distance(apexes, each) for each in volume.coarsened(27).points()]
        )
        acceptance = Acceptance(tables, Poses.of(events, most=_POSES), float(distance))
        rows = _Rows(cones, origins.classes(cones, has_many_hits(events)))
        fields = {
            "units": EMITTED,
            "sensitivity_units": "counts/photon",
            "wider": "Widen --volume.",
        }
        projection = self._assembled(
            observation, tables, rows, volume, acceptance, emission, outside
        )
        return replace(projection, notes=(*projection.notes, _ATTENUATION), **fields)  # type: ignore[arg-type]

    def _assembled(
        self,
        observation: Observation,
        tables: xr.Dataset,
        rows: "_Rows",
        grid: Grid,
        acceptance: Acceptance,
        emission: Emission | None,
        outside: Mask,
    ) -> CameraProjection:
        origins, cones, ones = Origins.from_dataset(tables), rows.cones, np.ones(len(rows.cones))
        parts, rest = origins.parts(cones, rows.classes)
        # A carried camera's events on no cone come at the rate of all its events.
        tempo = ones if cones.paces is None else 1 / cones.paces
        rest = rest * tempo / float(tables["norm"][2, :, 0].sum())
        columns, cells = (
            CameraColumns(origins.profile, parts, rest),
            Points.of_cells(grid, rows.bin_size),
        )

        areas, norms = _in_cells(acceptance, grid, cells)
        least = _HARDLY_SEEN * np.quantile(total := areas.sum(axis=0), 0.75)
        areas, notes = areas * (total >= least), []
        if unseen := np.count_nonzero(total < least):
            notes.append(
                f"{unseen:,} {grid.cell}s are left empty, since the camera hardly sees them."
            )

        named = (
            {"unmodelled": tempo} if cones.paces is None else {"steady": ones, "unmodelled": tempo}
        )
        if emission is not None and outside.any():
            beyond = _confirmed(emission, outside, columns, acceptance, rows)
            named = {f"outside source {n}": each for n, each in enumerate(beyond, 1)} | named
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
        )


@dataclass(frozen=True)
class _Rows:
    cones: Cones
    classes: Index
    bin_size: float = 0.0
    """Radians; zero where every event is its own row."""


def _in_cells(acceptance: Acceptance, grid: Grid, cells: Points) -> tuple[Matrix, Matrix]:
    if len(cells) <= _EXACT_VOXELS or not isinstance(grid, Volume):
        return acceptance(cells)
    known = np.log(np.vstack(acceptance(Points.of_cells(grid.coarsened(_EXACT_VOXELS)))))
    values = np.exp([grid.smoothly(lambda _, row=row: row, _EXACT_VOXELS) for row in known])  # type: ignore[misc]
    return values[:3], values[3:]


def _confirmed(
    emission: Emission, outside: Mask, columns: CameraColumns, acceptance: Acceptance, rows: _Rows
) -> Matrix:
    """The columns of the `outside` sources, but for those that wrong orders explain."""
    points = Points(emission.places, rows.bin_size)
    own = np.vstack([columns.at(points, *acceptance(points)).T, np.ones(len(rows.cones))])
    shares, frequency = (
        np.full(len(own), 1 / len(own)),
        rows.cones.weights / rows.cones.weights.sum(),
    )
    for _ in range(30):
        shares *= own @ (frequency / (shares @ own))
    return own[:-1][outside & (shares[:-1] > _CONFIRMED * emission.shares)]


def _merged(observation: Observation, origins: Origins, cap: Cap) -> tuple[Cones, Index, float]:
    """Events are merged only with others of their lever arm and number of hits."""
    step, groups = origins.profile.half_width / 2, defaultdict[Any, list[Cones]](list)
    for block in blocks(observation.events):
        cones = cones_of(block, observation.frame)
        kinds = origins.classes(replace(cones, theta=np.zeros(len(cones))), has_many_hits(block))
        for kind in np.unique(kinds):
            parts = [*groups[kind], cones[np.flatnonzero(kinds == kind)]]
            groups[kind] = [merge_cones(parts, cap, step, _MOST_ROWS)[0]]
    merged = [merge_cones(each, cap, step, _MOST_ROWS // len(groups)) for each in groups.values()]
    cones = join(each for each, _ in merged)
    kinds = np.repeat(list(groups), [len(each) for each, _ in merged])
    return cones, origins.classes(cones, origins.is_long(kinds)), max(size for _, size in merged)
