"""The Response tab: the sensitivity map, and slices of the cube for one pixel."""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import xarray as xr
from bokeh.models import UIElement

from conebin.grids.sky import ImageGrid
from conebin.serving.charts import MAP, chart_tiles, dimension
from conebin.views import markup


def response_charts(response: xr.Dataset, place: dict[str, int]) -> UIElement:
    """`place` holds an index for each sliced dimension. Only that pixel's column is read."""
    pixel = {dim: index for dim, index in place.items() if dim != "cos_theta"}
    column = response["probability"].isel(pixel).compute()
    return chart_tiles(lambda: _charts(response, column, place), 260)


def _charts(response: xr.Dataset, column: xr.DataArray, place: dict[str, int]) -> Iterator[Any]:
    sensitivity = response["sensitivity"].isel(place, missing_dims="ignore")
    plane = response["sensitivity"].isel(line=place.get("line", 0), missing_dims="ignore")
    chosen = hv.Points([(float(sensitivity["alpha"]), float(sensitivity["delta"]))])
    flipped = ImageGrid.from_dataset(response).frame != "camera"
    sensitivity_map = _mesh(response, plane, "alpha", "delta")
    yield (
        sensitivity_map * chosen.opts(color="white", line_color="black", size=9, backend="bokeh")
    ).opts(title="Sensitivity", invert_xaxis=flipped, backend="bokeh")

    cosine = float(response["cos_theta"][place["cos_theta"]])
    cut = column.isel(cos_theta=place["cos_theta"])
    title = f"At cos θ = {markup.number(cosine, '.2f')}"
    yield _mesh(response, cut, "w1", "w2").opts(title=title, backend="bokeh")
    for across, summed in (("w1", "w2"), ("w2", "w1")):
        title = f"Summed over {dimension(response[summed]).label}"
        mesh = _mesh(response, column.sum(summed), across, "cos_theta")
        yield mesh.opts(title=title, backend="bokeh")


def _mesh(response: xr.Dataset, values: xr.DataArray, across: str, up: str) -> hv.QuadMesh:
    """Each bin between its own edges, which are uneven in w."""
    edges = (response[f"{dim}_edge"].values for dim in (across, up))
    return hv.QuadMesh(
        (*edges, values.transpose(up, across).values),
        [dimension(response[across]), dimension(response[up])],
        dimension(response[values.name]),
    ).opts(backend="bokeh", clim=(0, float(values.max()) or 1), **MAP)
