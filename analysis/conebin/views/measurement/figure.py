"""A measurement's charts as a figure for print."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from conebin.views.figures.files import write_figure
from conebin.views.measurement.charts import required_charts

_INCHES = 3.6
_MARKERS = {"": "-", "circle": "o", "inverted_triangle": "v"}


def write_measurement_figure(measurement: xr.Dataset, path: Path) -> None:
    parts = required_charts(measurement)
    figure = Figure((_INCHES * len(parts), _INCHES), layout="constrained")
    columns = figure.add_gridspec(1, len(parts))
    for column, part in enumerate(parts):
        rows = columns[column].subgridspec(len(part), 1, height_ratios=(3, 1)[: len(part)])
        for row, chart in enumerate(part):
            axes = figure.add_subplot(rows[row], xlim=chart.span, ylim=chart.heights)
            for x, y, colour, label, marker in chart.series:
                size = 2.5 if marker == "circle" else 5
                axes.plot(x, y, _MARKERS[marker], color=colour, label=label, lw=1, ms=size)
            axes.set(xscale="log" if chart.log_x else "linear")
            axes.set(yscale="log" if chart.log_y else "linear")
            for axis, ticks in zip((axes.xaxis, axes.yaxis), map(chart.ticks, (0, 1)), strict=True):
                if ticks:
                    axis.set_ticks(*zip(*ticks, strict=True))
                    axis.set_minor_formatter("")
            axes.set_title(chart.title, size=9)
            axes.set_ylabel(chart.up, size=8)
            axes.tick_params(which="both", labelsize=7, labelbottom=chart is part[-1])
            if chart is part[-1]:
                axes.set_xlabel(chart.across, size=8)
            if any(each.label for each in chart.series):
                for text in axes.legend(frameon=False, fontsize=7).get_texts():
                    text.set_parse_math(False)
    write_figure(figure, path)
