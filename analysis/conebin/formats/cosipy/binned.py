"""cosipy's binned data: counts by measured energy, Compton angle and the cone's axis."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conebin.formats.cosipy.axes import Axis, has_group, opened, own_array, read_axes
from conebin.formats.cosipy.response import VARIABLES
from conebin.formats.megalib.attitude import read_orientation
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.support.limits import require_memory
from conebin.support.schema import label

FILES = ("counts", "orientation", "background_model")
"""The keys of an observation that name them. Only the first is needed."""
NUMBERS = ()
OPTIONS = ("response", "energy", "line", "orientation", "live_time", "photon_index")
"""Those of imaging that apply to these counts."""

_KEPT = ("Em", "Phi", "PsiChi")
_PIECE = 1 << 21


def is_binned(path: Path) -> bool:
    return has_group(path, "hist")


def read_cubes(given: Mapping[str, Any]) -> xr.Dataset:
    """Counts over (energy, θ, axis), summed over time."""
    values, axes, name = _histogram(given["counts"])
    dims, total = ("energy", "theta", "axis_pixel"), round(float(values.sum()))
    cubes = xr.Dataset(
        {"counts": (dims, values)},
        {"energy_edge": axes["Em"].edges, "theta_edge": axes["Phi"].edges},
        {
            "kind": "counts",
            "format": "COSI",
            "bands": [tuple(axes["Em"].edges[[0, -1]].tolist())],
            "axis_order": axes["PsiChi"].order,
            "axis_frame": axes["PsiChi"].frame,
            "frame": "icrs" if "orientation" in given else "camera",
            "read": total,
            "used": total,
            "dropped": {},
            "inputs": [name],
        }
        | ({"span": axes["Time"].edges[[0, -1]].tolist()} if "Time" in axes else {}),
    )
    if "background_model" in given:
        model, own, other = _histogram(given["background_model"])
        if odd := [key for key in _KEPT if not _alike(own[key], axes[key])]:
            raise InputError(f"{other}: its {odd[0]} bins are not those of {name}. Bin both alike.")
        cubes["background_model"] = dims, model
        cubes.attrs["inputs"].append(other)
    if "orientation" in given:
        cubes.attrs["inputs"] += read_orientation(given["orientation"]).attrs["inputs"]
        cubes.attrs["orientation"] = str(given["orientation"])
    return label(cubes, VARIABLES)


def _alike(one: Axis, other: Axis) -> bool:
    return one[1:] == other[1:] and one.bins == other.bins and np.allclose(one.edges, other.edges)


def _histogram(path: Path) -> tuple[Matrix, dict[str, Axis], str]:
    with opened(path) as (file, reading):
        name = reading.name
        if "hist/axes" not in file:
            raise InputError(f"{name}: has no group hist, so it is not cosipy's binned data.")
        axes = read_axes(file["hist/axes"], name, _KEPT, ["Time"])
        if (frame := axes["PsiChi"].frame) not in ("galactic", "camera"):
            raise InputError(
                f"{name}: PsiChi in {frame or 'unnamed'} coordinates is not supported. Bin the "
                "data in galactic or the spacecraft's."
            )
        shape = tuple(axes[key].bins for key in _KEPT)
        reading.check_size(8 * math.prod(shape), 1 << 40)
        require_memory(24 * math.prod(shape), name, "Bin the data more coarsely.")
        values = np.zeros(shape)
        for coordinates, counts in _entries(file["hist"], axes, name):
            inside = np.all([(c >= 0) & (c < axes[k].bins) for k, c in coordinates.items()], axis=0)
            np.add.at(values, tuple(coordinates[key][inside] for key in _KEPT), counts[inside])
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError(f"{name}: its counts are all zero, or some are negative or no number.")
    return values, axes, name


def _entries(group: Any, axes: dict[str, Axis], name: str) -> Any:
    """Pieces of the occupied bins. An axis may have a bin of overflow at each end."""
    contents, form = group["contents"], group.attrs.get("format", "dense")
    is_dense = hasattr(contents, "shape")
    if not is_dense and "coords" not in contents:
        raise InputError(f"{name}: the format {form} is not supported. Save it as coo or dense.")
    shape = own_array(contents, name).shape if is_dense else contents["shape"][()]
    extra = np.subtract(shape, [each.bins for each in axes.values()])[:, None]
    if not np.isin(extra, (0, 2)).all():
        raise InputError(f"{name}: its contents do not fit its axes. Copy it again.")
    step = max(_PIECE // math.prod(shape[1:]), 1) if is_dense else _PIECE
    for start in range(0, len(contents if is_dense else contents["data"]), step):
        rows = slice(start, start + step)
        if is_dense:
            block = contents[rows]
            places, counts = np.argwhere(block).T, block[block != 0]
            places[0] += start
        else:
            places, counts = (own_array(contents[k], name)[..., rows] for k in ("coords", "data"))
        yield dict(zip(axes, places.astype(int) - extra // 2, strict=True)), counts
