"""The model of a camera that holds still, from its response cube."""

import math
import time
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.problem import Problem
from conebin.events.table import drop, is_lazy
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import BINNED, DROP_REASONS, count_events, event_bins
from conebin.responses.projection import Model
from conebin.support.arrays import Index
from conebin.support.errors import InputError
from conebin.support.parallel import gather_array
from conebin.support.words import counted

# A cube up to this size is read whole, once, since inference comes back to its columns.
READ_WHOLE_BYTES = 300_000_000


@dataclass(frozen=True, kw_only=True)
class CubeModel(Model):
    response: xr.Dataset
    occupied: Index
    """The flat data bin of each of the problem's rows."""


def cube_model(events: xr.Dataset, response: xr.Dataset, *, engine: str = "auto") -> CubeModel:
    """Bin `events` in the response's data space, and keep the response on the occupied bins."""
    layout = Layout.from_dataset(response)
    events = inside_bins(events, layout)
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
    return CubeModel(
        problem=Problem(operator, counts[occupied]),
        seconds=time.perf_counter() - started,
        grid=layout.binning.grid,
        events=events,
        response_method=response.attrs["method"],
        arm_fwhm=response.attrs["arm_fwhm"],
        sensitivity=response["sensitivity"].transpose(*layout.pixel_sizes).values.ravel(),
        lines=layout.lines,
        windows=layout.windows,
        response=response,
        occupied=occupied,
    )


def inside_bins(events: xr.Dataset, layout: Layout) -> xr.Dataset:
    binned = events[[name for name in BINNED if name in events]]
    if is_lazy(events):
        binned = binned.chunk().unify_chunks()
        template = xr.zeros_like(binned["e1"], np.uint8).drop_attrs()
        codes = xr.map_blocks(_drop_codes, binned, args=(layout,), template=template)
    else:
        codes = _drop_codes(binned, layout)
    in_order = [DROP_REASONS[-code] for code in range(1, len(DROP_REASONS) + 1)]
    events = drop(events, codes.data, in_order)
    if not events.sizes["event"]:
        reasons = counted(events.attrs["dropped"])
        raise InputError(
            f"No event falls in the response's data bins ({reasons}). The response is for a "
            "camera that looks along +z, with the scatterer on top. Use this camera's own "
            "response, or image without one with --response cone."
        )
    return events


def _drop_codes(events: xr.Dataset, layout: Layout) -> xr.DataArray:
    return xr.DataArray(np.maximum(-event_bins(events, layout), 0).astype(np.uint8), dims="event")
