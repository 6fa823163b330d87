"""The response of a camera that has none of its own, on the sky or in a volume."""

import logging
import time
from dataclasses import dataclass, replace
from dataclasses import fields as fields_of
from functools import partial
from typing import Any

import numpy as np

from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.events.table import has_positions
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.trials import AnyDirection
from conebin.grids.volume import Volume
from conebin.responses.budget import affordable_pixels, dense_rows, held_events
from conebin.responses.components import Component, Place
from conebin.responses.cone.carried import STRENGTH, CarriedColumns, Closeness, paced
from conebin.responses.cone.cell_projection import CellProjection, sky_operator
from conebin.responses.cone.columns import ConeColumns, at_limits
from conebin.responses.cone.cones import Cones, cone_blocks, cones_of, sample_events
from conebin.responses.cone.field import cap_round, choose_grid
from conebin.responses.cone.in_view import check_view
from conebin.responses.cone.kernels import Points, load_kernels
from conebin.responses.cone.merging import merge_cones
from conebin.responses.cone.near_field import choose_voxels, outside_volume
from conebin.responses.cone.projection import GLOW, ConeProjection
from conebin.responses.cone.survey import Emission, Survey
from conebin.responses.cone.unmodelled import Remainder
from conebin.responses.points import APPROXIMATE
from conebin.responses.projection import Framing, Observation, Response
from conebin.support.arrays import Mask, Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_UNBINNED_EVENTS = 40_000
_SHUFFLED_EVENTS = 120_000
_PIXELS_PER_FWHM = 4
_PIXEL_RANGE = (3_300, 8_100)
FAULTS = APPROXIMATE._replace(counts=0.02, buried=0.15)
_CELLS_PER_PASS, _FEWEST_BINS = 1_000_000_000, 100_000
"""On the sky, cones are merged until a pass is no longer than this, or they are this few."""
_COMPARED_VOXELS = 40_000
_MOSTLY = 0.8
"""The share of a glow's gain that the grid's own cells must match, to be left to show it."""
_GLOW_CELLS = 150
_CAVEAT = (
    "Errors from the cone response include the model error that shows as disagreement among the "
    "cones, but not a bias that all of them share."
)


@dataclass(frozen=True)
class ConeResponse(Response):
    survey: Survey

    def project(self, observation: Observation, framing: Framing) -> ConeProjection:
        """On a grid that by default holds the emission."""
        load_kernels()
        started = time.perf_counter()
        projection = (self._near if framing.volume else self._far)(observation, framing)
        return replace(projection, seconds=time.perf_counter() - started)

    def _far(self, observation: Observation, framing: Framing) -> ConeProjection:
        events, frame = observation.events, observation.frame
        total, emission = events.sizes["event"], self._reported(self.survey.far(observation))
        profile, most_pixels = emission.columns.profile, affordable_pixels(total, *_PIXEL_RANGE)
        grid = choose_grid(
            emission.outline(),
            profile.fwhm,
            frame,
            framing,
            profile.fwhm / _PIXELS_PER_FWHM,
            most_pixels,
        )
        outside = grid.locate(emission.sources) < 0
        sample = cones_of(sample_events(events, _SHUFFLED_EVENTS, observation.seed), frame)
        cones, bin_size = sample, 0.0
        if total > min(dense_rows(grid.pixels), _UNBINNED_EVENTS):
            merge = partial(
                merge_cones,
                cap=cap_round(grid, emission.sources[outside]),
                long_lever=np.exp(np.median(sample.traits[0])),
            )
            most = max(_CELLS_PER_PASS // grid.pixels, _FEWEST_BINS)
            cones, bin_size = merge(
                cone_blocks(events, frame), step=profile.half_width / 2, limit=most
            )
            # A matrix is quicker, and is worth bins as wide as a pixel or the ARM.
            fewer = merge([cones], step=bin_size, limit=max(dense_rows(grid.pixels), 1000))
            if fewer[1] <= np.radians(max(profile.fwhm, grid.cell_width)):
                cones, bin_size = fewer
        return _assembled(
            emission,
            emission.columns_on(sample),
            cones,
            grid,
            outside,
            bin_size,
            observation=observation,
            searched=AnyDirection().sides,
        )

    def _near(self, observation: Observation, framing: Framing) -> ConeProjection:
        events = observation.events
        if not has_positions(events):
            raise InputError(
                "The events give each cone's axis but not the positions of its hits, "
                "which the near field needs. Leave out --volume."
            )
        volume = Volume(framing.volume or (), framing.voxels or (1,) * 3)
        check_view(observation, volume)
        observation = replace(observation, events=(events := held_events(events)))
        emission, cones = self._reported(self.survey.near(observation)), cones_of(events)
        is_carried = "path" in events.attrs
        cones = paced(cones, events) if is_carried else cones
        sample = cones[:: -(-len(cones) // _SHUFFLED_EVENTS)]
        assert sample.apexes is not None
        columns, fwhm = emission.columns_on(sample), emission.columns.profile.fwhm
        if framing.voxels is None:
            volume = choose_voxels(volume.bounds, sample.apexes, fwhm, len(cones))
        fields: dict[str, Any] = {}
        if is_carried:
            logger.info("The camera's distance is allowed for, so images are in %s.", STRENGTH)
            columns = CarriedColumns(*(getattr(columns, each.name) for each in fields_of(columns)))
            fields = {"closeness": Closeness(events), "units": STRENGTH, "sensitivity_units": "1"}
        return _assembled(
            emission,
            columns,
            cones,
            volume,
            outside_volume(
                volume.coarsened(_COMPARED_VOXELS), emission.sources, sample.apexes, fwhm
            ),
            0.0,
            observation=observation,
            wider="Widen --volume.",
            **fields,
        )

    def _reported(self, emission: Emission) -> Emission:
        if self.survey.arm_fwhm is not None:
            origin = "is as given"
        elif not emission.sizes.all():
            origin = "is fitted to the point sources; --arm changes that"
        elif len(emission.sources):
            origin = "is fitted to the edges of extended emission; --arm gives a measured one"
        else:
            origin = "is assumed, with no source to fit it to; --arm changes that"
        logger.info(
            "Using the cone response, so images are in counts. Its ARM, %.1f° FWHM, %s.",
            *(emission.columns.profile.fwhm, origin),
        )
        return emission


def named_backgrounds(outside_sources: list[Vector], unmodelled: Vector) -> tuple[Component, ...]:
    named = {f"outside source {n}": each for n, each in enumerate(outside_sources, 1)}
    return tuple(
        Component(c.astype(float), n) for n, c in (named | {"unmodelled": unmodelled}).items()
    )


def _assembled(
    emission: Emission,
    columns: ConeColumns,
    cones: Cones,
    grid: Grid,
    outside: Mask,
    bin_size: float,
    observation: Observation,
    closeness: Closeness | None = None,
    **fields: Any,
) -> ConeProjection:
    """Columns for the cells, for the clear sources `outside` them, and for all other events."""
    cells, sources = Points.of_cells(grid, bin_size), emission.each_at(columns, cones, bin_size)
    remainder = Remainder(cones, sources, emission.shares, observation.weight)
    backgrounds = named_backgrounds(list(sources[outside]), remainder.in_bands.column)
    glow: tuple[Component, ...] = ()
    if smooth := remainder.glow(columns, emission.widest):
        spacing = (np.prod(grid.sides) / _GLOW_CELLS) ** (1 / max(len(grid.sides), 1))
        coarse = Points.on(grid, grid.points()[grid.thinned(spacing)], 2 * spacing, bin_size)
        least = remainder.in_bands.log_likelihood
        gain = remainder.with_sky(columns.at(cones, coarse).T) - least
        if gain < _MOSTLY * (smooth.log_likelihood - smooth.parameters / 2 - least):
            backgrounds = (*backgrounds[:-1], Component(smooth.column, GLOW), backgrounds[-1])
        else:
            glow = (Component(smooth.column),)
    if cones.paces is not None:
        backgrounds = (Component(cones.paces, "steady"), *backgrounds)
    sensitivity = closeness(cells) if closeness else None
    sky = sky_operator(columns, cones, grid, cells, closeness, sensitivity)
    shapes = np.column_stack([each.column for each in backgrounds])
    return CellProjection(
        problem=Problem(
            with_columns(sky, shapes), cones.weights, len(backgrounds), normalised=False
        ),
        sky=sky,
        closeness=closeness,
        sensitivity=sensitivity,
        domain=Domain(grid),
        name="cone",
        arm_fwhm=columns.profile.fwhm,
        backgrounds=backgrounds,
        caveat=_CAVEAT,
        tuning=emission.tuning,
        columns=columns,
        cones=cones,
        bin_size=bin_size,
        glow=glow,
        emission=emission,
        faults=FAULTS,
        observation=observation,
        has_smooth_sky=True,
        known=_known(emission, grid, ~outside, cones.weights.sum()),
        notes=tuple(at_limits(emission.tuning)),
        **fields,
    )


def _known(
    emission: Emission, grid: Grid, inside: Mask, total: float
) -> tuple[tuple[Place, float], ...]:
    """The sources that are `inside`, in the grid's own terms."""
    known = []
    for index in np.flatnonzero(inside):
        source, size = emission.sources[index], emission.sizes[index]
        scale = 1 / max(source[3], 1e-9) if len(source) > 3 else 1.0
        size = size * scale if len(source) > 3 else np.degrees(size)
        place = Place(0, grid.clipped(source[:3] * scale), float(size))
        known.append((place, float(total * emission.shares[index])))
    return tuple(known)
