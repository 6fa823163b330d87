"""Put images that xarray has cut, masked or reordered back in the shape that they were made in."""

import functools
import operator
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from conebin.grids.domain import grid_of
from conebin.support.errors import InputError
from conebin.support.schema import require_kind

_TOLERANCE = 1e-9  # degrees or mm

# A selection loses which dimensions a variable had, so its name must say.
_MAPS = ("intensity", "counts", "truth", "sensitivity", "significance", "detectable")
_LISTS = ("source", "limit", "region", "background", "aspect")
_PREFIXES = {dim: (f"{dim}_",) for dim in _LISTS} | {
    "method": (
        *("intensity", "counts", "seconds", "iterations", "converged", "log_likelihood"),
        *("optimality_gap", "positive_pixels", "peak_", "history_", "background_counts"),
    ),
    "step": ("history_",),
    "arm": ("observed", "expected", "residual", "azimuth_residual"),
    "theta": ("observed", "expected", "residual"),
    "azimuth": ("azimuth_residual",),
}


def on_whole_grid(images: xr.Dataset) -> xr.Dataset:
    """The images in memory and with their own dimensions. Pixels that were cut away are NaN."""
    require_kind(images, "images")
    grid = grid_of(images)
    for name in ("intensity", "method", *grid.dims):
        if name not in images.variables:
            raise InputError(f"These images have no {name} left. Select less narrowly.")
    coords = grid.coords()
    images = images.compute().drop_vars(set(coords) - set(grid.dims), errors="ignore")
    images = _with_dimensions(_unspread(images), grid.dims)
    for dim, size in images["intensity"].sizes.items():
        if not size:
            raise InputError(f"These images have no {dim} left. Select less narrowly.")
    for dim in grid.dims:
        if np.array_equal(images[dim], coords[dim]):
            continue
        own, kept = coords[dim].to_index(), images[dim].values
        on_centres = dim in images.indexes and images.indexes[dim].is_unique
        if not on_centres or (own.get_indexer(kept, "nearest", tolerance=_TOLERANCE) < 0).any():
            raise InputError(
                f"The values of {dim} are no longer the centres of the images' pixels. "
                "Reconstruct on the grid that you want, or save as .csv, .parquet or .nc."
            )
        images = images.sortby(dim).reindex({dim: coords[dim]}, "nearest", _TOLERANCE)
    return images.assign_coords(coords)


def _belongs(name: str, dim: str) -> bool:
    return name.startswith(_PREFIXES[dim]) if dim in _PREFIXES else name in _MAPS


def _unspread(images: xr.Dataset) -> xr.Dataset:
    """Undo `where`, which repeats every variable along the dimensions of its condition."""
    spread = [str(d) for d in images.dims if all(d in each.dims for each in images.values())]
    if not spread or not all(images.sizes[dim] for dim in spread):
        return images
    kept = ~_filled(images, spread)
    for name in map(str, list(images)):
        if foreign := [dim for dim in spread if not _belongs(name, dim)]:
            variable = _once(images[name].variable.where(kept), foreign)
            is_table = name not in _MAPS and any(_belongs(name, dim) for dim in _PREFIXES)
            if is_table and set(foreign) & set(variable.dims):
                raise InputError(
                    f"{name} differs along {foreign[0]}, after arithmetic on the whole dataset. "
                    "Change one variable, as in images.assign(intensity=...)."
                )
            images = images.assign({name: (variable.dims, variable.data, images[name].attrs)})
    for dim in set(spread) & set(_LISTS):
        rows = images[[name for name in map(str, images) if _belongs(name, dim)]]
        known = rows.to_dataarray().notnull()
        images = images.isel({dim: known.any(set(known.dims) - {dim}).values})
    return images


def _filled(images: xr.Dataset, dims: Collection[str]) -> xr.Variable:
    """Where every variable holds one same number, which `where` or `fillna` must have put there."""
    numbers = [each.variable for each in images.values() if each.dtype.kind in "fiu" and each.size]
    fill = numbers[0].isel({dim: 0 for dim in numbers[0].dims if dim not in dims})
    same = [(each == fill).all([dim for dim in each.dims if dim not in dims]) for each in numbers]
    return functools.reduce(operator.and_, same)


def _once(variable: xr.Variable, dims: Collection[str]) -> xr.Variable:
    """Without those of `dims` along which its known values are all the same."""
    for dim in dims:
        known = variable.notnull()
        if not variable.size:
            variable = variable.isel({dim: 0})
            continue
        axis = variable.get_axis_num(dim)
        first = np.take_along_axis(variable.values, known.values.argmax(axis, keepdims=True), axis)
        if ((variable.values == first) | ~known.values).all():
            variable = variable.isel({dim: 0}).copy(data=first.squeeze(axis))
    return variable


def _with_dimensions(images: xr.Dataset, pixel_dims: Sequence[str]) -> xr.Dataset:
    """Undo the choice of a single method, source, line, row or slice, which drops its dimension."""
    chosen = [str(name) for name, array in images.coords.items() if not array.ndim]
    tables = [dim for dim in _PREFIXES if dim not in images.dims]
    axes = [dim for dim in chosen if dim not in _PREFIXES]
    left = set(pixel_dims) & set(images.dims)

    def restored(name: str, variable: xr.Variable) -> xr.Variable:
        is_map = name in _MAPS or (bool(left) and left <= set(variable.dims))
        lost = [dim for dim in tables if _belongs(name, dim)] + (axes if is_map else [])
        return variable.set_dims((*lost, *variable.dims))

    variables = {name: restored(str(name), array.variable) for name, array in images.items()}
    coords = {
        name: array.variable.set_dims(str(name)) if name in chosen else array.variable
        for name, array in images.coords.items()
    }
    return xr.Dataset(variables, coords, images.attrs)
