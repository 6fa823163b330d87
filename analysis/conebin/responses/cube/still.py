"""The projection of a camera that holds still, from its response cube."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.problem import Problem
from conebin.grids.domain import Domain
from conebin.responses.components import Component
from conebin.responses.cube import templates
from conebin.responses.cube.binned import CubeProjection, inside_bins
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import count_events
from conebin.responses.cube.hit_order import check_hit_order
from conebin.responses.cube.outside import outside_shapes
from conebin.responses.cube.peak_shape import peak_chi_square
from conebin.responses.cube.points import CubePointResponse
from conebin.responses.points import APPROXIMATE, SIMULATED
from conebin.responses.projection import Observation
from conebin.support.parallel import gather_array

# A cube up to this size is read whole, once, since inference comes back to its columns.
READ_WHOLE_BYTES = 300_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class StillProjection(CubeProjection):
    response: xr.Dataset

    @cached_property
    def point_response(self) -> CubePointResponse:
        if self.name == "calibration":
            from conebin.responses.cube.calibration.points import calibrated_points  # Needs SciPy.

            return calibrated_points(self, self.response)
        return CubePointResponse(self, self.response)

    def beyond_grid(self) -> list[Component]:
        shapes = outside_shapes(self.point_response)
        return [self.component(templates.known(*each, len(self.windows))) for each in shapes]

    def checks(self) -> dict[str, tuple[float, int]]:
        return {"energy peak": peak_chi_square(self.response, self.events)}


def project_still(
    observation: Observation, response: xr.Dataset, engine: str = "auto"
) -> StillProjection:
    """Bin the events in the response's data space, and keep the response on the occupied bins."""
    layout = Layout.from_dataset(response)
    events = inside_bins(observation.events, layout)
    check_hit_order(observation.events, events, response)
    counts, _ = count_events(events, response)
    occupied = np.flatnonzero(counts)
    if engine != "dask" and layout.cube_bytes <= READ_WHOLE_BYTES:
        stored = response["probability"]
        response = response.assign(probability=stored.copy(data=gather_array(stored.data)))
    cube = response["probability"].transpose(*layout.cube.dims).data
    cube = cube.reshape(math.prod(layout.pixel_sizes.values()), layout.bins)

    cube_operator(np.ones((1, 1), np.float32), np.zeros(1, np.intp))  # load the kernels untimed
    started = time.perf_counter()
    operator = cube_operator(cube, occupied, engine=engine)
    method = response.attrs["method"]
    projection = StillProjection(
        problem=Problem(operator, counts[occupied]),
        seconds=time.perf_counter() - started,
        domain=Domain.of_lines(layout.binning.grid, layout.lines),
        observation=replace(observation, events=events),
        name=method,
        arm_fwhm=response.attrs["arm_fwhm"],
        sensitivity=response["sensitivity"].transpose(*layout.pixel_sizes).values.ravel(),
        windows=layout.windows,
        faults=SIMULATED if method == "monte-carlo" else APPROXIMATE,
        layout=layout,
        occupied=occupied,
        response=response,
    )
    if method == "calibration" and not response["covered"].all():
        return replace(projection, wider="Add calibration runs on that side.")
    return projection
