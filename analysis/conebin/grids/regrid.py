"""Put images that xarray has cut or reordered back on the grid that they were made on."""

import numpy as np
import xarray as xr

from conebin.grids.domain import grid_of
from conebin.support.errors import InputError
from conebin.support.schema import require_kind

_TOLERANCE = 1e-9  # degrees or mm


def on_whole_grid(images: xr.Dataset) -> xr.Dataset:
    """The images in memory and with all their dimensions. Pixels that were cut away are NaN."""
    require_kind(images, "images")
    grid = grid_of(images)
    for name in ("intensity", "method", *grid.dims):
        if name not in images.variables or not images[name].size:
            raise InputError(f"These images have no {name} left. Select less narrowly.")
    images = _with_dimensions(images.compute(), grid.dims)
    coords = grid.coords()
    for dim in grid.dims:
        if np.array_equal(images[dim], coords[dim]):
            continue
        distance = np.abs(images[dim].values[:, None] - coords[dim].values).min(axis=1)
        if not (distance <= _TOLERANCE).all() or not images.indexes[dim].is_unique:
            raise InputError(
                f"The values of {dim} are no longer the centres of the images' pixels. "
                "Reconstruct on the grid that you want, or save as .csv, .parquet or .nc."
            )
        images = images.sortby(dim).reindex({dim: coords[dim]}, "nearest", _TOLERANCE)
    return images.assign_coords(coords)


def _with_dimensions(images: xr.Dataset, pixel_dims: tuple[str, ...]) -> xr.Dataset:
    """Undo the choice of a single method, line, row or slice, which drops its dimension."""
    chosen = [
        d for d in ("method", "line", *pixel_dims) if d in images.coords and not images[d].ndim
    ]
    left = set(pixel_dims) - set(chosen)

    def restored(name: str, variable: xr.Variable) -> xr.Variable:
        is_map = bool(variable.dims) and left <= set(variable.dims)
        per_method = name in ("intensity", "counts") or not variable.dims
        lost = [dim for dim in chosen if (per_method if dim == "method" else is_map)]
        return variable.set_dims((*lost, *variable.dims))

    variables = {name: restored(str(name), array.variable) for name, array in images.items()}
    coords = {
        name: array.variable.set_dims(str(name)) if name in chosen else array.variable
        for name, array in images.coords.items()
    }
    return xr.Dataset(variables, coords, images.attrs)
