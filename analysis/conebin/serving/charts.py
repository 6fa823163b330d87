"""The Events and Response tabs' plots, drawn by Bokeh on any thread."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.events import Tap
from bokeh.models import UIElement
from markupsafe import Markup

from conebin.events.arm import fit_arm
from conebin.grids.domain import grid_of
from conebin.serving.analysis import Snapshot
from conebin.support.errors import InputError
from conebin.views import markup
from conebin.views.plots.elements import dimension, raster_layers, styled
from conebin.views.plots.events import event_plots
from conebin.views.plots.plot import response_plots
from conebin.views.scene import Scene
from conebin.views.style import html_block, stack, tiles
from conebin.views.tables import peak_of

# HoloViews keeps the options of every element in one table, without a lock of its own.
_options_table = threading.Lock()

_PLOT = {"responsive": True, "frame_height": 230, "toolbar": "above", "active_tools": []}


def events_view(snapshot: Snapshot) -> UIElement:
    read, used, images = snapshot.read, snapshot.used, snapshot.images
    if read is None or used is None:
        remark = "Saved images and observation files have no one list of events, only these counts."
        return html_block(str(markup.note(remark) + _selection_table(images)))
    fit, remark = _arm(used, images)
    text = markup.note(remark) + markup.heading("Selection") + _selection_table(images)
    return stack([_tiles(event_plots(read.compute(), used, fit), 330), html_block(str(text))])


def response_view(
    response: xr.Dataset, place: Mapping[str, int], on_click: Callable[[float, float], None]
) -> UIElement:
    """`on_click` is given a point of the sensitivity's map."""
    view = _tiles(response_plots(response, place), 260)
    view.elements[0].name = "sensitivity"
    view.elements[0].on_event(Tap, lambda tap: on_click(tap.x, tap.y))
    return view


def sensitivity_view(images: xr.Dataset) -> UIElement:
    def maps() -> Iterator[Any]:
        scene = Scene(images)
        cube, quantity = scene.cube("sensitivity"), dimension(images["sensitivity"])
        for cut in (each for each in scene.cuts() if each.layers != scene.reach):
            layers = raster_layers(scene.flat, cut.across, cut.up, cut.of(cube), quantity)
            title = ", ".join(filter(None, ["Sensitivity", cut.caption]))
            yield styled(hv.Overlay(layers), title=title.replace("{", "{{").replace("}", "}}"))

    return _tiles(maps(), 260)


def _tiles(plots: Iterable[Any], least_width: int) -> Any:
    """`plots` is a generator, so that the elements too are made under the lock."""
    with _options_table:
        return tiles([_render(each) for each in plots], least_width)


def _render(chart: Any) -> Any:
    for element in chart.traverse(specs=[hv.Element]):
        element.opts(backend="bokeh", default_tools=["box_zoom", "reset"])
    plot = hv.render(chart.opts(backend="bokeh", **_PLOT), backend="bokeh")
    plot.update(sizing_mode="stretch_width", frame_align=False, syncable=False, min_border_left=52)
    plot.output_backend = "canvas"  # WebGL takes longer to start than these take to draw.
    plot.max_width = 440  # A plot alone in its row would fill the screen.
    plot.toolbar.autohide = True
    return plot


def _selection_table(images: xr.Dataset) -> Markup:
    events = images.attrs["events"]
    left, rows = events["read"], []
    for step, count in [("Compton events read", None), *events["dropped"].items()]:
        left -= count or 0
        row = {"Step": step, "Dropped": "" if count is None else f"{count:,}", "Left": f"{left:,}"}
        rows.append(row | {"Share left": f"{left / events['read']:.1%}"})
    skipped = ", ".join(f"{kind} ({count:,})" for kind, count in events.get("skipped", {}).items())
    note = markup.note(f"Other records, skipped: {skipped}.") if skipped else ""
    return markup.table(rows) + note


def _arm(used: xr.Dataset, images: xr.Dataset) -> tuple[xr.Dataset | None, str]:
    """The ARM for the brightest true point, or else for the first method's peak."""
    grid = grid_of(images)
    points = [each for each in images.attrs.get("sky", []) if each["shape"] == "point"]
    if points:
        brightest = max(points, key=lambda point: point["flux"])
        position, origin = [brightest["alpha"], brightest["delta"]], "the brightest true source"
    else:
        position, origin = peak_of(images, grid), "the peak"
    if not np.isfinite(position).all():
        return None, "There is no ARM, as the image has no peak."
    try:
        fit = fit_arm(used, position, frame=grid.frame)
    except InputError as error:
        return None, str(error)
    unit = "°" if len(position) == 2 else " mm"
    place = ", ".join(markup.number(value, ".2f") + unit for value in position)
    return fit, f"The ARM is taken about {origin}, at {place}. Other sources add to its wings."
