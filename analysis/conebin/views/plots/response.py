"""A response: its sensitivity, and slices of its cube for one cell."""

from collections.abc import Iterator, Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from conebin.grids.domain import grid_of
from conebin.views.markup import number
from conebin.views.plots.elements import MAP, dimension, raster_layers, styled
from conebin.views.scene import brightest


def response_plots(response: xr.Dataset, place: Mapping[str, int]) -> Iterator[Any]:
    """`place` holds an index for each dimension but w1 and w2. Only that cell's column is read."""
    grid = grid_of(response)
    planes = {dim: index for dim, index in place.items() if dim not in grid.dims}
    area = response["sensitivity"].isel(planes, missing_dims="ignore").transpose(*grid.dims)
    flat, values = grid.flat, grid.flat.raster(area.values.ravel())
    across, up = flat.rulers
    layers = raster_layers(flat, across, up, values, dimension(area), clim=(0, brightest(values)))
    cell = np.ravel_multi_index([place[dim] for dim in grid.dims], grid.shape)
    chosen = hv.Points([tuple(flat.project(grid.points()[cell]))], layers[0].kdims)
    layers.append(styled(chosen, color="white", line_color="black", size=9))
    yield styled(hv.Overlay(layers), title="Sensitivity")

    column = response["probability"].isel({d: i for d, i in place.items() if d != "cos_theta"})
    column = column.compute()
    cut = column.isel(cos_theta=place["cos_theta"])
    yield _mesh(response, cut, "w1", "w2", f"At cos θ = {number(float(cut['cos_theta']), '.2f')}")
    for kept, summed in (("w1", "w2"), ("w2", "w1")):
        title = f"Summed over {dimension(response[summed]).label}"
        yield _mesh(response, column.sum(summed), kept, "cos_theta", title)


def _mesh(response: xr.Dataset, values: xr.DataArray, across: str, up: str, title: str) -> Any:
    """Each bin between its own edges, which are uneven in w."""
    edges = (response[f"{dim}_edge"].values for dim in (across, up))
    mesh = hv.QuadMesh(
        (*edges, values.transpose(up, across).values),
        [dimension(response[across]), dimension(response[up])],
        dimension(response["probability"]),
    )
    return styled(mesh, title=title, clim=(0, brightest(values.values)), **MAP)
