"""Turns HoloViews elements into Bokeh plots in the shared style, on any thread."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr
from bokeh.models import ColorBar, Quad, UIElement

from conebin.views.style import colour_bar, dress, tiles

# HoloViews keeps the options of every element in one table, without a lock of its own.
_options_table = threading.Lock()

_PLOT = {"responsive": True, "frame_height": 230, "toolbar": "above", "active_tools": []}
_TOOLS = {"default_tools": ["box_zoom", "reset"]}
MAP = {"cmap": "viridis", "colorbar": True, "tools": ["hover"]}


def chart_tiles(make_charts: Callable[[], Iterable[Any]], least_width: int) -> UIElement:
    """The elements that `make_charts` gives, drawn side by side where there is room."""
    with _options_table:
        return tiles([_render(chart) for chart in make_charts()], least_width)


def _render(chart: Any) -> Any:
    for element in chart.traverse(specs=[hv.Element]):
        element.opts(backend="bokeh", **_TOOLS)
    plot = hv.render(chart.opts(backend="bokeh", **_PLOT), backend="bokeh")
    plot.update(sizing_mode="stretch_width", frame_align=False, syncable=False, min_border_left=52)
    plot.toolbar.autohide = True
    dress(plot)
    for bar in list(plot.select(type=ColorBar)):
        plot.right.remove(bar)
        plot.add_layout(colour_bar(bar.color_mapper, bar.title), "below")
    for cells in plot.select(type=Quad):  # Without a rim, seams show between neighbours.
        cells.update(line_color=cells.fill_color, line_alpha=1, line_width=1)
    return plot


def dimension(variable: xr.DataArray) -> hv.Dimension:
    """An axis labelled from a variable's long name and units."""
    units = {"deg": "°", "1": ""}.get(variable.attrs.get("units", ""), variable.attrs.get("units"))
    label = str(variable.attrs.get("long_name", variable.name))
    return hv.Dimension(str(variable.name), label=label, unit=units or None)
