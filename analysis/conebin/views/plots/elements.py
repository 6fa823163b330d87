"""What the plots share: labelled dimensions, the common look, and a raster as an image."""

from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr
from bokeh.models import Quad

from conebin.grids.flat import Flat, Ruler
from conebin.support.arrays import Matrix
from conebin.views.marks import graticule
from conebin.views.markup import symbol
from conebin.views.style import colour_bar, dress, label_longitudes

MAP = {"cmap": "viridis", "colorbar": True, "colorbar_position": "bottom", "tools": ["hover"]}


def styled(element: Any, *hooks: Any, **options: Any) -> Any:
    """`element` in the look of every view, whichever of HoloViews' backends is the current one."""
    return element.opts(backend="bokeh", hooks=[_dress, *hooks], **options)


def _dress(plot: Any, _: Any) -> None:
    figure = plot.state
    dress(figure)
    if (bar := plot.handles.get("colorbar")) in figure.below:
        bar.update(
            **colour_bar(bar.color_mapper, bar.title).properties_with_values(include_defaults=False)
        )
    for cells in figure.select(type=Quad):  # Without a rim, seams show between neighbours.
        cells.update(line_color=cells.fill_color, line_alpha=1, line_width=1)


def dimension(variable: xr.DataArray) -> hv.Dimension:
    """An axis labelled from a variable's long name and units."""
    label = str(variable.attrs.get("long_name", variable.name))
    unit = symbol(variable.attrs.get("units", ""))
    return hv.Dimension(str(variable.name), label=label, unit=unit or None)


def raster_layers(
    flat: Flat, across: Ruler, up: Ruler, values: Matrix, quantity: hv.Dimension, **options: Any
) -> list[Any]:
    """An image of `values` by (across, up), and the graticule if it needs one."""
    axes = [hv.Dimension(ruler.name, label=ruler.label) for ruler in (across, up)]
    bounds = (across.edges[0], up.edges[0], across.edges[-1], up.edges[-1])
    image = hv.Image(values.T[::-1], axes, quantity, bounds=bounds)
    hooks = [lambda plot, _: label_longitudes(plot.state)] if across.wraps else []
    layers = [styled(image, *hooks, invert_xaxis=across.flipped, **MAP, **options)]
    lines = graticule(flat)
    if lines["xs"]:
        path = hv.Path(list(zip(lines["xs"], lines["ys"], strict=True)), axes, group="Graticule")
        layers.append(styled(path, color="white", alpha=0.22, apply_ranges=False))
    for anchor in dict.fromkeys(lines["anchor"]):
        rows = zip(lines["x"], lines["y"], lines["text"], lines["anchor"], strict=True)
        labels = hv.Labels([row[:3] for row in rows if row[3] == anchor], axes, group="Graticule")
        look = {"text_color": "white", "text_alpha": 0.8, "text_font_size": "10px"}
        layers.append(styled(labels, partial(_anchor, anchor), apply_ranges=False, **look))
    return layers


def _anchor(anchor: str, plot: Any, _: Any) -> None:
    plot.handles["glyph"].update(anchor=anchor, padding=2)
