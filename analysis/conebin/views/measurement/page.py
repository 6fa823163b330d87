"""A measurement as Bokeh models, and as a page that works offline."""

from pathlib import Path
from typing import Any

import xarray as xr
from bokeh import models
from markupsafe import Markup

from conebin.views import markup
from conebin.views.measured_facts import measured_facts
from conebin.views.measurement.charts import Chart, charts_of
from conebin.views.page import as_page
from conebin.views.style import chart, dress, html_block, stack, tiles

_HEIGHT, _STRIP = 400, 150  # pixels


def measurement_layout(measurement: xr.Dataset) -> models.Column:
    """The figures, the charts, and what was left out and why."""
    left_out = measurement.attrs["left_out"]
    facts = measured_facts(measurement.assign_attrs(left_out={}))
    causes = [f"{name.replace('_', ' ').capitalize()}: {text}" for name, text in left_out.items()]
    remarks = Markup()
    for title, lines in (("Left out", causes), ("Notes", measurement.attrs["notes"])):
        if lines:
            remarks += markup.heading(title) + Markup().join(map(markup.note, lines))
    parts: list[Any] = [_part(*each) for each in charts_of(measurement)]
    if len(parts) == 1:  # Alone, it would stretch across a wide screen.
        parts.append(html_block())
    return stack([html_block(markup.facts(facts)), tiles(parts, 380), html_block(remarks)])


def write_html(measurement: xr.Dataset, path: Path) -> None:
    path.write_text(as_page(measurement_layout(measurement), path.stem), encoding="utf-8")


def _part(main: Chart, *strips: Chart) -> models.UIElement:
    across = models.Range1d(*main.span)
    plots = [_plot(main, across, _HEIGHT - _STRIP * len(strips))]
    plots += [_plot(each, across, _STRIP) for each in strips]
    if strips:
        plots[0].xaxis.visible = False
    keys = (markup.key(each.label, each.colour) for each in main.series if each.label)
    return stack([html_block(markup.heading(main.title) + Markup(" ").join(keys)), *plots])


def _plot(shown: Chart, across: models.Range1d, height: int) -> Any:
    plot = chart(
        name=shown.title or shown.up,
        x_range=across,
        y_range=shown.heights,
        x_axis_type="log" if shown.log_x else "linear",
        y_axis_type="log" if shown.log_y else "linear",
        x_axis_label=shown.across,
        y_axis_label=shown.up,
        height=height,
    )
    plot.min_border_left = 70
    for x, y, colour, _, marker in shown.series:
        if marker:
            drawn = plot.scatter(
                x, y, color=colour, marker=marker, size=5 if marker == "circle" else 9
            )
            plot.add_tools(models.HoverTool(renderers=[drawn], tooltips="@x, @y"))
        else:
            plot.line(x, y, color=colour, line_width=1.5)
    for axis, ticks in zip((plot.xaxis, plot.yaxis), map(shown.ticks, (0, 1)), strict=True):
        if ticks:
            axis.ticker, axis.major_label_overrides = [at for at, _ in ticks], dict(ticks)
    plot.xgrid.ticker, plot.ygrid.ticker = plot.xaxis.ticker, plot.yaxis.ticker
    if shown.title == "Light curve":
        plot.add_tools(zoom := models.BoxZoomTool(dimensions="width"))
        plot.toolbar.active_drag = zoom
        plot.js_on_event("doubletap", models.CustomJS(code="cb_obj.origin.reset.emit()"))
    dress(plot)
    return plot
