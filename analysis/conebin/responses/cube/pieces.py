"""Parts of a lazy dataset, small enough to send to a worker that then reads them itself."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from conebin.events.table import BLOCK_EVENTS, is_lazy


def detach(part: xr.Dataset) -> xr.Dataset:
    """The data variables alone, with no more of their Dask graphs than they need."""
    return xr.Dataset({name: _culled(array.variable) for name, array in part.data_vars.items()})


def event_pieces(events: xr.Dataset, names: Iterable[str]) -> list[xr.Dataset]:
    """The named variables that the events have, in pieces that line up with a store's chunks."""
    events = events[[name for name in names if name in events]]
    total = events.sizes["event"]
    if is_lazy(events):
        edges = np.cumsum((0, *events.unify_chunks().chunksizes["event"])).tolist()
    else:
        edges = [0, total]
    cuts = [cut for start, stop in pairwise(edges) for cut in range(start, stop, BLOCK_EVENTS)]
    return [detach(events.isel(event=slice(*ends))) for ends in pairwise([*cuts, total])]


def read_pieces(pieces: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """Each piece in memory in turn, read by this thread and not by more tasks."""
    for piece in pieces:
        yield piece.compute(scheduler="synchronous")


def _culled(variable: xr.Variable) -> xr.Variable:
    data = variable.data
    if variable.chunks is not None:
        import dask.array as da
        from dask.core import flatten

        graph = data.dask.cull(set(flatten(data.__dask_keys__())))
        data = da.Array(dict(graph), data.name, data.chunks, data.dtype)
    return xr.Variable(variable.dims, data)
