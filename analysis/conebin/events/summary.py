"""What an event table holds, as plain values."""

from typing import Any

import numpy as np
import xarray as xr

from conebin.events.select import within
from conebin.events.spectrum import find_lines
from conebin.events.table import blocks, event_counts, has_pointing


def summarise_events(events: xr.Dataset) -> dict[str, Any]:
    """Counts, each variable's range and the spectral lines, in a few passes over the events."""
    return {
        "format": events.attrs.get("format", "store"),
        "events": event_counts(within(events, {})),
        "pointing": has_pointing(events),
        "variables": _ranges(events),
        "lines": [line._asdict() for line in find_lines(events, least_share=0)],
    }


def _ranges(events: xr.Dataset) -> dict[str, dict[str, Any]]:
    low = dict.fromkeys(events.data_vars, np.inf)
    high = dict.fromkeys(events.data_vars, -np.inf)
    for block in blocks(events):
        for name, column in block.items():
            low[name] = np.fmin(low[name], np.fmin.reduce(column.to_numpy()))
            high[name] = np.fmax(high[name], np.fmax.reduce(column.to_numpy()))
    return {
        str(name): {
            "min": float(low[name]),
            "max": float(high[name]),
            "units": column.attrs.get("units", ""),
        }
        for name, column in events.items()
    }
