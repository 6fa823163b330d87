"""A measurement as one table, with a row for each number."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

_COLUMNS = ("part", "quantity", "low", "high", "value", "error", "upper_limit", "units")
# By dimension: the part's name, and the ends of each of its bins.
_BINNED = {
    "channel": ("spectrum", "low", "high"),
    "interval": ("light curve", "start", "stop"),
    "azimuth": ("modulation", "low", "high"),
}


def measurement_table(measurement: xr.Dataset) -> xr.Dataset:
    """`low` and `high` bound a bin, in keV, s or degrees, or a parameter's 68% interval."""
    columns = dict(zip(_COLUMNS, zip(*_rows(measurement.compute()), strict=True), strict=True))
    return xr.Dataset(
        {name: ("row", np.array(each)) for name, each in columns.items()}, attrs=measurement.attrs
    )


def _rows(found: xr.Dataset) -> Iterator[tuple]:
    for name in _quantities(found, ()):
        yield from _cells(found, "source", name, name, np.nan, np.nan)
    for k, name in enumerate(np.asarray(found.get("parameter", ())).tolist()):
        numbers = (float(found[f"parameter_{key}"][k]) for key in _COLUMNS[2:6])
        yield "model", str(name), *numbers, np.nan, ""
    if "azimuth" in found.dims:
        half = 90 / found.sizes["azimuth"]
        found = found.assign(azimuth_low=found.azimuth - half, azimuth_high=found.azimuth + half)
    for dim, (part, *ends) in _BINNED.items():
        for name in _quantities(found, (dim,)):
            if (quantity := name.removeprefix(f"{dim}_")) not in ends:
                yield from _cells(found, part, quantity, name, *(found[f"{dim}_{e}"] for e in ends))


def _quantities(found: xr.Dataset, dims: tuple[str, ...]) -> list[str]:
    """Errors and limits stand beside their values. A store does not keep the variables' order."""
    names = sorted(str(name) for name, each in found.items() if each.dims == dims)
    beside = {name + ending for name in names for ending in ("_error", "_limit")}
    return [name for name in names if name not in beside]


def _cells(found: xr.Dataset, part: str, quantity: str, name: str, *ends: Any) -> Iterator[tuple]:
    values = [found.get(name + ending, np.nan) for ending in ("", "_error", "_limit")]
    for numbers in np.broadcast(*(np.asarray(each, float) for each in (*ends, *values))):
        yield part, quantity, *numbers, found[name].attrs.get("units", "")
