"""What inference found, as plain values and as a table."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from conebin.support.errors import InputError
from conebin.support.schema import require_kind

BAD_FIT = 0.01
"""A fit whose p-value is under this is reported as bad."""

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
        "sources": _records(images, "source"),
        "background": _named_records(images, "background"),
        "fit": {
            "statistic": _scalar(images, "fit_statistic"),
            "p_value": _scalar(images, "fit_p_value"),
            "aspects": _named_records(images, "aspect"),
            "unlisted_counts": _scalar(images, "unlisted_counts"),
            "extended": bool(images.attrs.get("extended", False)),
        },
        "upper_limits": _records(images, "limit"),
        "regions": _records(images, "region"),
        "notes": list(images.attrs.get("notes", [])),
    }


def source_table(images: xr.Dataset) -> pd.DataFrame:
    """The sources of some images, one a row and brightest first.

    Positions and `position_error`, the 68% radius, are in degrees, or in mm in a volume. `fluence`
    is in photons/cm², and NaN without an effective area. `significance` is in Gaussian σ, after
    allowing for the search.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=1000)
    >>> table = cb.source_table(cb.reconstruct(events, "cone", methods="mle"))
    >>> table[["alpha", "delta"]].round().values
    array([[ 8., -5.]])
    """
    require_kind(images, "images")
    if "source_counts" not in images:
        raise InputError("These images hold no source list. Make them with reconstruct.")
    table = pd.DataFrame(_columns(images, "source"))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="source"))


def _columns(images: xr.Dataset, table: str) -> dict[str, Any]:
    names = {key: f"{table}_{key}" for key in _ORDER}
    return {
        key: images[name].values
        for key, name in names.items()
        if name in images and images[name].dims == (table,)
    }


def _records(images: xr.Dataset, table: str) -> list[dict[str, Any]]:
    columns = _columns(images, table)
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]


def _named_records(images: xr.Dataset, table: str) -> list[dict[str, Any]]:
    records = _records(images, table)
    names = images[table].values if records else ()
    return [{"name": str(name), **record} for name, record in zip(names, records, strict=True)]


def _scalar(images: xr.Dataset, name: str) -> float | None:
    return _plain(images[name]) if name in images else None


def _plain(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def source_list(images: xr.Dataset) -> xr.Dataset:
    """The columns of `source_table`, with their units and the images' attributes."""
    table = source_table(images)
    columns = {name: images[f"source_{name}"].variable for name in table.columns}
    return xr.Dataset(columns, {"source": table.index.values}, images.attrs | {"kind": "sources"})
