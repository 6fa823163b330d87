"""The reader's view in the terms of `draw_figure`."""

from typing import Any

import xarray as xr

from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.views.comparison.scene import usual_cut
from conebin.views.comparison.view import View


def figure_options(images: xr.Dataset, view: View) -> tuple[dict[str, slice], dict[str, Any]]:
    """The selection that zooms in, and the keywords that differ from their defaults."""
    grid = grid_of(images)
    is_sky = isinstance(grid, ImageGrid)
    options: dict[str, Any] = {} if view.scale == View.scale else {"scale": view.scale}
    if view.cursor:
        cell = images.isel(dict(zip(grid.dims, view.cursor[-len(grid.dims) :], strict=True)))
        names = ("longitude", "latitude") if is_sky else grid.dims
        options["through"] = tuple(round(float(cell[name]), 4) for name in names)
    zoom = {}
    if view.zoom:
        cut = usual_cut(images) if view.cut is None else view.cut
        shown = grid.dims if is_sky else [d for axis, d in enumerate(grid.dims) if axis != cut]
        for dim, ends in zip(shown, (view.zoom[:2], view.zoom[2:]), strict=True):
            half_pixel = grid.pixel_size[grid.dims.index(dim)] / 2
            zoom[dim] = slice(round(min(ends) - half_pixel, 3), round(max(ends) + half_pixel, 3))
    return zoom, options
