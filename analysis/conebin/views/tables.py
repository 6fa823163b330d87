"""The images' numbers as rows of text, for the terminal and for pages alike."""

import math
from typing import Any

import numpy as np
import xarray as xr

from conebin.formats.findings import table_records
from conebin.grids.domain import grid_of
from conebin.grids.grid import Grid
from conebin.support.words import with_error
from conebin.views.markup import NOTHING, number, symbol

Row = dict[str, str]
"""Cells under their columns' titles."""

LABEL_PREFIXES = {"source": "", "limit": "L", "region": "R"}

# A variable such as source_flux is a column under its own label and unit, with source_flux_error
# beside its value. An entry here gives it a place, a shorter title or a format of its own.
_COLUMNS = {
    "position_error": ("", ".2g"),
    "statistical_error": ("", ".2g"),
    "radius": ("", "g"),
    "nuclide": ("", ""),
    "line": ("Line", ",.1f"),
    "counts": ("Counts", ""),
    "fluence": ("Fluence", ""),
    ...: ("", ""),
    "significance": ("Significance", ",.1f"),
}
_DRAWN_ONLY = ("error_major", "error_minor", "error_angle")


def records(images: xr.Dataset, table: str) -> list[dict[str, Any]]:
    """The known values of each source, limit, region or background."""
    rows = table_records(images, table)
    return [{key: value for key, value in row.items() if value not in (None, "")} for row in rows]


def finding_rows(images: xr.Dataset, table: str, title: str) -> list[Row]:
    """Sources, limits or regions, numbered under `title`. Unknown columns are left out."""
    grid, found = grid_of(images), records(images, table)
    keys = {key for record in found for key in record}
    decimals = ".3f" if grid.unit == "deg" else ".1f"
    columns = {
        key: (f"{name} ({symbol(grid.unit)})", decimals)
        for key, name in zip(grid.coordinate_names, grid.flat.names, strict=True)
    }
    order = list(_COLUMNS)
    shown = keys - {*columns, *_DRAWN_ONLY, *(f"{key}_error" for key in keys)}
    for key in sorted(shown, key=lambda key: (order.index(key if key in order else ...), key)):
        attrs, (name, form) = images[f"{table}_{key}"].attrs, _COLUMNS.get(key, ("", ""))
        name, unit = name or attrs.get("long_name", key), symbol(attrs.get("units", ""))
        # A limit's variables are all labelled as limits, so their names tell them apart.
        name = key if "upper limit" in name else name
        unit = "" if unit in ("", name.lower()) else f" ({unit})"
        columns[key] = (name[:1].upper() + name[1:] + unit, form)
    return [
        {title: f"{LABEL_PREFIXES[table]}{rank}"}
        | {name: _cell(record, key, form) for key, (name, form) in columns.items()}
        for rank, record in enumerate(found, 1)
    ]


def _cell(record: dict[str, Any], key: str, form: str = "") -> str:
    if isinstance(value := record.get(key, NOTHING), str):
        return value
    if form:
        return number(value, form)
    return with_error(value, record.get(f"{key}_error")).replace("-", "−")


def background_rows(images: xr.Dataset, title: str) -> list[Row]:
    used = images.attrs.get("events", {}).get("used") or math.nan
    return [
        {
            title: str(images["background"].values[index]),
            "Events": _cell(record, "level"),
            "Share of the events used": number(record["level"] / used, ".1%"),
        }
        for index, record in enumerate(records(images, "background"))
        if "level" in record
    ]


def method_rows(images: xr.Dataset) -> list[Row]:
    grid, rows = grid_of(images), []
    peak_title = f"Peak {', '.join(grid.flat.names)} ({symbol(grid.unit)})"
    for index, method in enumerate(images["method"].values.tolist()):
        image = images.isel(method=index)
        iterates = math.isfinite(_value(image, "log_likelihood"))
        converged = "yes" if _value(image, "converged") else "no"
        row = {
            "Method": method,
            "Time (s)": number(_value(image, "seconds"), ".2f"),
            "Iterations": number(_value(image, "iterations"), ",.0f") if iterates else NOTHING,
            "Converged": converged if iterates else NOTHING,
            "Gap (nats)": number(_value(image, "optimality_gap"), ".2g"),
            "Positive pixels": number(_value(image, "positive_pixels"), ",.0f"),
            peak_title: ", ".join(number(at, ".2f") for at in peak_of(images, grid, index)),
        }
        rows.append(row)
    return rows


def peak_of(images: xr.Dataset, grid: Grid, method: int = 0) -> list[float]:
    """The coordinates of a method's peak, NaN where unknown."""
    image = images.isel(method=method)
    return [_value(image, f"peak_{name}") for name in grid.coordinate_names]


def arm_width(images: xr.Dataset) -> float:
    """The ARM's FWHM in degrees, or 0 where it is unknown."""
    return float(np.nan_to_num(images.attrs.get("arm_fwhm") or 0.0))


def _value(dataset: xr.Dataset, name: str) -> float:
    return float(dataset[name]) if name in dataset and dataset[name].ndim == 0 else math.nan
