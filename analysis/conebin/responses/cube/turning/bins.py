"""The bins of a camera that turns: a data bin at an attitude."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.poses import rotations_to
from conebin.responses.cone.cones import sample_events, thin_events
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import event_bins
from conebin.responses.cube.turning.attitudes import group_attitudes
from conebin.support.arrays import Index, Matrix

MAX_EVENTS = 2_000_000
"""A turning camera's image uses a random choice of this many events at most."""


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


def bin_events(
    events: xr.Dataset, layout: Layout, frame: str, step: float, most_bins: int, seed: int
) -> tuple[xr.Dataset, Bins]:
    """Group attitudes more coarsely, up to a pixel, and then thin the events, to fit the bins."""
    sample = sample_events(events, MAX_EVENTS, seed)
    for coarser in (1, 2, 4):
        bins = _bins(sample, layout, frame, coarser * step)
        if len(bins.attitude) <= most_bins:
            return thin_events(events, MAX_EVENTS, seed, "a turning camera's response"), bins
    events = thin_events(events, most_bins, seed, "a turning camera's response on this field")
    return events, _bins(events, layout, frame, step)


def _bins(events: xr.Dataset, layout: Layout, frame: str, step: float) -> Bins:
    each = rotations_to(frame, events)
    assert each is not None
    rotations, attitude = group_attitudes(each, step)
    occupied, data_bin = np.unique(event_bins(events, layout), return_inverse=True)
    pairs, of_event = np.unique(attitude * len(occupied) + data_bin, return_inverse=True)
    return Bins(rotations, occupied, *np.divmod(pairs, len(occupied)), of_event)
