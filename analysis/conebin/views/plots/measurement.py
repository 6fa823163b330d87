"""A measurement's charts as HoloViews overlays."""

from typing import Any

import holoviews as hv
import xarray as xr

from conebin.views.measurement.charts import Chart, required_charts
from conebin.views.plots.elements import styled


def measurement_plots(measurement: xr.Dataset) -> hv.Layout:
    """Each part in a column, over its strip."""
    parts = sorted(required_charts(measurement), key=len, reverse=True)
    charts = [part[row] for row in (0, 1) for part in parts if row < len(part)]
    return hv.Layout(list(map(_overlay, charts))).cols(len(parts))


def _overlay(chart: Chart) -> Any:
    axes = hv.Dimension(chart.across), hv.Dimension(chart.up)
    frame = {"xlim": chart.span, "ylim": chart.heights, "logx": chart.log_x, "logy": chart.log_y}
    layers = [
        styled(hv.Scatter((x, y), *axes, label=label), color=colour, marker=marker, size=6, **frame)
        if marker
        else styled(hv.Curve((x, y), *axes, label=label), color=colour, line_width=1.5, **frame)
        for x, y, colour, label, marker in chart.series
    ]
    size = {"width": 340, "height": 360 if chart.title else 160}
    quiet = {"border_line_color": None, "background_fill_alpha": 0, "label_text_font_size": "11px"}
    legend = {"legend_position": "top_left", "legend_opts": quiet | {"margin": 0, "spacing": 0}}
    ticks = {f"{name}ticks": each for k, name in enumerate("xy") if (each := chart.ticks(k))}
    return styled(hv.Overlay(layers), title=chart.title, **frame, **size, **legend, **ticks)
