"""When the events of an image were recorded, and in which band of energy."""

from datetime import UTC, datetime
from math import inf, isfinite
from typing import Any

import xarray as xr

from conebin.formats.text.cells import parse_date
from conebin.responses.projection import Projection

_UNIX_TIMES = (1e9, 4.1e9)
"""From 2001 to 2099. Smaller times count from the start of a run or of a mission."""
_EPOCHS = {"COMPTEL events": datetime(1968, 5, 24, tzinfo=UTC).timestamp()}
"""By format, where its clock is known."""


def extent(projection: Projection) -> dict[str, Any]:
    """The images' `time_range` in s, `dates` in UTC and `energy_range` in keV, where known."""
    parts = [part.projection for part in projection.parts] or [projection]
    own = [_times(each.events) | {"energy_range": _band(each)} for each in parts]
    spans: dict[str, list[Any]] = {key: [each.get(key) for each in own] for key in own[0]}
    return {
        key: [min(low for low, _ in ends), max(high for _, high in ends)]
        for key, ends in spans.items()
        if all(ends)
    }


def _times(events: xr.Dataset) -> dict[str, Any]:
    if "time" not in events or not events["time"].size:
        try:
            return {
                "dates": [_in_words(parse_date(each)) for each in events.attrs.get("dates", ())]
            }
        except ValueError:
            return {}
    ends = xr.Dataset({"first": events["time"].min(), "last": events["time"].max()}).compute()
    first, last = float(ends["first"]), float(ends["last"])
    if not isfinite(last - first):
        return {}
    epoch = _EPOCHS.get(events.attrs.get("format", ""), 0.0)
    is_dated = (0 if epoch else _UNIX_TIMES[0]) <= first and last <= _UNIX_TIMES[1]
    dates = [_in_words(epoch + each) for each in (first, last) if is_dated]
    return {"time_range": [first, last], "dates": dates}


def _in_words(unix_time: float) -> str:
    moment = datetime.fromtimestamp(unix_time, UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds")


def _band(projection: Projection) -> list[float] | None:
    energies = projection.observation.energies
    lows, highs = zip(*(energies.windows or projection.windows or [(0, inf)]), strict=True)
    low, high = energies.keep or (0, inf)
    low = max(low or 0, min(each or 0 for each in lows))
    high = min(high or inf, max(each or inf for each in highs))
    return [float(low), float(high)] if high < inf else None
