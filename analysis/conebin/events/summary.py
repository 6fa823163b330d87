"""What an event table holds, as plain values."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.identify import identify
from conebin.events.select import within
from conebin.events.table import LATER_HITS, blocks, event_counts, has_pointing


def summarise_events(events: xr.Dataset) -> dict[str, Any]:
    """Counts, each variable's range and the spectral lines, with one block in memory at a time."""
    low = dict.fromkeys(events.data_vars, np.inf)
    high = dict.fromkeys(events.data_vars, -np.inf)
    faults: Counter[str] = Counter()
    for block in blocks(events):
        faults.update(within(block.assign_attrs(dropped={}), {}).attrs["dropped"])
        for name, column in block.items():
            low[name] = np.fmin(low[name], np.fmin.reduce(column.to_numpy()))
            high[name] = np.fmax(high[name], np.fmax.reduce(column.to_numpy()))
    counts = event_counts(events)
    counts["used"] -= faults.total()
    counts["dropped"] = dict(Counter(counts["dropped"]) + faults)
    ranges = {
        name: {"min": low[name], "max": high[name], "units": column.attrs.get("units", "")}
        for name, column in events.items()
        if not any(name in hit for hit in LATER_HITS)
    }
    found = identify(events)
    return {
        "format": events.attrs.get("format", "store"),
        "events": counts,
        "pointing": has_pointing(events),
        "variables": ranges,
        "lines": [line._asdict() | {"nuclide": found.owner(line)} for line in found.lines],
        "nuclides": [
            {"name": name, "lines": sorted(seen.values())} for name, seen in found.nuclides.items()
        ],
        "other_peaks": [peak._asdict() | {"cause": cause} for peak, cause in found.others.items()],
    }
