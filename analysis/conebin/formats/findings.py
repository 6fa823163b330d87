"""What inference found, as plain values and as a table."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from conebin.support.errors import InputError
from conebin.support.schema import require_kind

BAD_FIT = 0.01
"""A fit whose p-value is under this is reported as bad."""

_WHOLE = "Take the source list from one set of images, as reconstruct returned it."
# Stores do not keep the order of variables.
_ORDER = (
    *("alpha", "delta", "x", "y", "z", "radius", "line", "position_error"),
    *("counts", "counts_error", "fluence", "fluence_error", "significance"),
    *("error_major", "error_minor", "error_angle", "x_error", "y_error", "z_error"),
    *("level", "level_error", "chi_square", "degrees"),
)


def report(images: xr.Dataset) -> dict[str, Any]:
    """Sources, backgrounds, fit, upper limits and regions as JSON values; unknowns are None."""
    return {
        "sources": table_records(images, "source"),
        "background": _named_records(images, "background"),
        "fit": {
            "statistic": _scalar(images, "fit_statistic"),
            "p_value": _scalar(images, "fit_p_value"),
            "aspects": _named_records(images, "aspect"),
            "unlisted_counts": _scalar(images, "unlisted_counts"),
            "extended": bool(images.attrs.get("extended", False)),
        },
        "upper_limits": table_records(images, "limit"),
        "regions": table_records(images, "region"),
        "notes": list(images.attrs.get("notes", [])),
    }


def source_table(images: xr.Dataset) -> pd.DataFrame:
    """The sources of some images, one a row and brightest first.

    ``attrs["frame"]`` names the frame of the positions, and ``attrs["units"]`` gives each column's
    unit. Positions and `position_error`, the 68% radius, are in degrees, or in mm in a volume.
    `fluence` is in photons/cm², and NaN without an effective area. `significance` is in Gaussian σ,
    after allowing for the search.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=1000)
    >>> table = cb.source_table(cb.reconstruct(events, "cone", methods="mle"))
    >>> table[["alpha", "delta"]].round().values
    array([[ 8., -5.]])
    >>> table.attrs["frame"]
    'camera'
    """
    sources = source_list(images)
    table = sources.to_dataframe()
    table.attrs["frame"] = images.attrs["frame"]
    table.attrs["units"] = {
        name: each.units for name, each in sources.items() if "units" in each.attrs
    }
    return table


def source_list(images: xr.Dataset) -> xr.Dataset:
    """The columns of `source_table`, with their units and the images' attributes."""
    require_kind(images, "images")
    if "source_counts" not in images:
        raise InputError("These images hold no source list. Make them with reconstruct.")
    columns = _columns(images, "source")
    listed = ~np.isnan(columns["counts"].values)
    if images["source_counts"].ndim > 1 and listed.size and not listed.any():
        raise InputError(f"The selection has masked every source. {_WHOLE}")
    numbers = {"source": np.arange(1, listed.size + 1)}
    return xr.Dataset(columns, numbers, images.attrs | {"kind": "sources"}).isel(source=listed)


def _columns(images: xr.Dataset, table: str) -> dict[str, xr.Variable]:
    own = [str(name) for name in images.data_vars if images.variables[name].dims == (table,)]
    keys = [*_ORDER, *sorted(name.removeprefix(f"{table}_") for name in own)]
    names = {key: f"{table}_{key}" for key in keys}
    return {
        key: _along(images[name], table).set_dims(table)
        for key, name in names.items()
        if name in images and name != "background_counts"  # That is each method's own.
    }


def _along(array: xr.DataArray, *dims: str) -> xr.Variable:
    """Without the other dimensions, over which xarray's `where` repeats and masks a variable."""
    others = [dim for dim in array.dims if dim not in dims]
    if not others:
        return array.variable.compute()
    low, high = (
        array.variable.astype(float).reduce(extreme.reduce, others, keep_attrs=True, initial=np.nan)
        for extreme in (np.fmin, np.fmax)
    )
    if not low.equals(high):
        raise InputError(f"{array.name} differs along {others[0]}. {_WHOLE}")
    return high


def table_records(images: xr.Dataset, table: str) -> list[dict[str, Any]]:
    """Each source, limit, region or background. Unknowns are None."""
    columns = _columns(images, table)
    rows = zip(*(column.values for column in columns.values()), strict=True)
    records = [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]
    return [
        record for record in records if record.get("counts", 0) is not None or table != "source"
    ]


def _named_records(images: xr.Dataset, table: str) -> list[dict[str, Any]]:
    records = table_records(images, table)
    names = np.atleast_1d(images[table]) if records else ()
    return [{"name": str(name), **record} for name, record in zip(names, records, strict=True)]


def _scalar(images: xr.Dataset, name: str) -> float | None:
    return _plain(_along(images[name]).values) if name in images else None


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return str(value)
    return float(value) if math.isfinite(value) else None
