"""The response of a camera's file at one line: on the sky or in a volume, still or moving."""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.events.exposure import Poses
from conebin.events.table import has_positions
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.volume import Volume
from conebin.physics.lines import Lines
from conebin.responses.budget import held_events
from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.clear_sources import as_wide_as_seen, refitted
from conebin.responses.camera.columns import CameraColumns
from conebin.responses.camera.origins import Origins
from conebin.responses.camera.projection import CameraProjection
from conebin.responses.camera.rows import Rows, far_rows, near_rows
from conebin.responses.camera.tables import METHOD, cached_tables
from conebin.responses.components import Component
from conebin.responses.cone.cones import Cones, cones_of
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
        emission, fwhm = self.survey.far(observation), origins.profile.fwhm
        grid = (
            framing.grid
            or self.usual_grid
            or choose_grid(
                emission.outline(), fwhm, frame, framing, fwhm / _PIXELS_PER_FWHM, _MOST_PIXELS
            )
        )
        outside = grid.locate(emission.sources) < 0
        rows = far_rows(events, frame, origins, cap_round(grid, emission.sources[outside]))
        acceptance = Acceptance(tables, Poses.of(events, frame, _POSES))
        return self._assembled(observation, tables, rows, grid, acceptance, emission, outside)

    def _near(
        self, observation: Observation, framing: Framing, tables: xr.Dataset
    ) -> CameraProjection:
        observation = replace(observation, events=(events := held_events(observation.events)))
        emission, origins = self.survey.near(observation), Origins.from_dataset(tables)
        apexes, fwhm = cones_of(emission.sample.events).apexes, origins.profile.fwhm
        assert apexes is not None
        volume = Volume(framing.volume or (), framing.voxels or (1,) * 3)
        if framing.voxels is None:
            volume = choose_voxels(volume.bounds, apexes, fwhm, events.sizes["event"])
        outside = outside_volume(volume.coarsened(_EXACT_VOXELS), emission.sources, apexes, fwhm)
        some = volume.coarsened(27, finer=True).points()
        distance = float(np.median([viewing_distance(apexes, each) for each in some]))
        acceptance = Acceptance(tables, Poses.of(events, most=_POSES), distance)
        rows = near_rows(events, origins)
        projection = self._assembled(
            observation, tables, rows, volume, acceptance, emission, outside
        )
        return replace(
            projection,
            units=EMITTED,
            sensitivity_units="counts/photon",
            wider="Widen --volume.",
            notes=(*projection.notes, _ATTENUATION),
        )

    def _assembled(
        self,
        observation: Observation,
        tables: xr.Dataset,
        rows: Rows,
        grid: Grid,
        acceptance: Acceptance,
        emission: Emission,
        outside: Mask,
    ) -> CameraProjection:
        origins = as_wide_as_seen(emission, Origins.from_dataset(tables), rows, acceptance)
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
        )


def _in_cells(acceptance: Acceptance, grid: Grid, cells: Points) -> tuple[Matrix, Matrix]:
    if len(cells) <= _EXACT_VOXELS or not isinstance(grid, Volume):
        return acceptance(cells)
    known = np.log(np.vstack(acceptance(Points.of_cells(grid.coarsened(_EXACT_VOXELS)))))
    values = np.exp([grid.smoothly(lambda _, row=row: row, _EXACT_VOXELS) for row in known])  # type: ignore[misc]
    return values[:3], values[3:]
