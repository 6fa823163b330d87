"""Count events in a response's data bins, a piece at a time."""

from functools import partial

import numpy as np
import xarray as xr

from conebin.events import table
from conebin.grids.data_space import DROP_REASONS as OUTSIDE_SPACE
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.pieces import event_pieces, read_pieces
from conebin.support.arrays import Index, Vector
from conebin.support.parallel import run_tasks, thread_map

BINNED = (*table.ENERGIES, *table.POSITIONS, *table.AXIS, "weight")

OUTSIDE_WINDOW, IMPOSSIBLE, BAD_WEIGHT = -4, -5, -6
DROP_REASONS = OUTSIDE_SPACE | {
    OUTSIDE_WINDOW: "outside the response's energy window",
    IMPOSSIBLE: "impossible angle",
    BAD_WEIGHT: "weight negative or not finite",
}

# The tasks' results wait in memory for their sum, so their number must not grow with the events.
_MAX_TASKS = 64


def count_events(events: xr.Dataset, response: xr.Dataset) -> tuple[Vector, dict[str, int]]:
    """Σ weight in each flat ([band,] w₁, w₂, cos θ) bin, and the events left out, by reason."""
    layout = Layout.from_dataset(response)
    pieces = event_pieces(events, BINNED)
    groups = [pieces[first::_MAX_TASKS] for first in range(min(len(pieces), _MAX_TASKS))]
    count = partial(_count, layout)
    is_lazy = table.is_lazy(events)
    parts = run_tasks(count, groups, "Binning") if is_lazy else thread_map(count, groups)
    counts = np.zeros(layout.bins)
    for occupied, values, _ in parts:
        counts[occupied] += values
    return counts, name_drops([drops for _, _, drops in parts])


def event_bins(events: xr.Dataset, layout: Layout) -> Index:
    """The flat bin of each event in memory, or a key of DROP_REASONS."""
    space = layout.binning.space
    cosines = table.cone_cosines(events)
    bins = space.locate(table.cone_axes(events), cosines)
    bins[~(np.abs(cosines) <= 1)] = IMPOSSIBLE
    energy = np.asarray(events["e1"], float) + np.asarray(events["e2"], float)
    band = np.full(len(bins), -1)
    for index, (low, high) in enumerate(layout.windows):
        band[(energy >= low) & (energy <= high) & (band < 0)] = index
    bins = np.where(bins < 0, bins, bins + band * space.bins)
    bins[band < 0] = OUTSIDE_WINDOW
    if "weight" in events:
        weights = events["weight"].values
        bins[~(np.isfinite(weights) & (weights >= 0))] = BAD_WEIGHT
    return bins


def count_drops(bins: Index) -> Index:
    """How many events have each code; code −k is at index k."""
    return np.bincount(-bins[bins < 0], minlength=len(DROP_REASONS) + 1)


def name_drops(drops: list[Index]) -> dict[str, int]:
    totals = {
        reason: sum(int(each[-code]) for each in drops) for code, reason in DROP_REASONS.items()
    }
    return {reason: total for reason, total in totals.items() if total}


def _count(layout: Layout, pieces: list[xr.Dataset]) -> tuple[Index, Vector, Index]:
    counts, drops = np.zeros(layout.bins), count_drops(np.empty(0, np.int64))
    for events in read_pieces(pieces):
        bins = event_bins(events, layout)
        inside = bins >= 0
        counts += np.bincount(bins[inside], table.event_weights(events)[inside], layout.bins)
        drops += count_drops(bins)
    occupied = np.flatnonzero(counts)
    return occupied, counts[occupied], drops
