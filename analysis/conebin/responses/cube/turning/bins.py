"""The bins of a camera that turns: a data bin at an attitude."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.poses import rotations_to
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import event_bins
from conebin.responses.cube.turning.attitudes import group_attitudes
from conebin.support.arrays import Index, Matrix


@dataclass(frozen=True)
class Bins:
    """The occupied pairs of an attitude and a data bin, in the order of the attitudes."""

    rotations: Matrix
    occupied: Index
    """The flat data bins that hold events at any attitude."""
    attitude: Index
    """Each pair's place in `rotations`."""
    data_bin: Index
    """Each pair's place in `occupied`."""
    of_event: Index


def bin_events(events: xr.Dataset, layout: Layout, frame: str, step: float, wanted: int) -> Bins:
    """Attitudes are grouped more coarsely, up to four steps, if that gives the `wanted` bins."""
    each = rotations_to(frame, events)
    assert each is not None
    occupied, data_bin = np.unique(event_bins(events, layout), return_inverse=True)
    for coarser in (1, 2, 4):
        rotations, attitude = group_attitudes(each, coarser * step)
        pairs, of_event = np.unique(attitude * len(occupied) + data_bin, return_inverse=True)
        if len(pairs) <= wanted:
            break
    return Bins(rotations, occupied, *np.divmod(pairs, len(occupied)), of_event)
