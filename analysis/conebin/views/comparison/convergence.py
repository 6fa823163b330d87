"""How each method approached the best likelihood, against iterations and against seconds."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.plotting import figure

from conebin.views.style import chart, dress, method_colour, method_title

# The plots are logarithmic, so a shortfall or a gap of zero is drawn at this many nats.
_LEAST_NATS = 1e-4
_HISTORY = [f"history_{name}" for name in ("iteration", "seconds", "log_likelihood", "gap")]
_NUMBERS = ("iteration", "seconds", "nats")


class Convergence:
    """Each iterative method's shortfall from the best L found, and its certified gap."""

    def __init__(self) -> None:
        self._shortfalls, self._gaps = models.ColumnDataSource(), models.ColumnDataSource()
        self.plots = [self._draw(against) for against in ("iteration", "seconds")]

    def show(self, images: xr.Dataset) -> None:
        unknown = xr.full_like(images["method"], np.nan, float)
        unknown = unknown.expand_dims(step=images.sizes.get("step", 1), axis=1)
        images = images.assign({name: unknown for name in _HISTORY if name not in images})
        likelihoods = images["history_log_likelihood"]
        best = np.max(likelihoods.values, where=np.isfinite(likelihoods.values), initial=-np.inf)
        self._shortfalls.data = _curves(images, best - likelihoods)
        gaps = _curves(images, images["history_gap"])
        lengths = list(map(len, gaps["nats"]))
        self._gaps.data = {
            **{name: np.concatenate([[], *gaps[name]]) for name in _NUMBERS},
            "colour": np.repeat(gaps["colour"], lengths).tolist(),
        }

    def _draw(self, against: str) -> figure:
        plot = chart(
            name=f"convergence {against}",
            x_axis_type="log",
            y_axis_type="log",
            x_axis_label=against,
            y_axis_label="nats",
            height=220,
        )
        plot.scatter(
            against, "nats", source=self._gaps, line_color="colour", fill_color=None, size=7
        )
        lines = plot.multi_line(
            against, "nats", source=self._shortfalls, color="colour", line_width=2
        )
        plot.add_tools(models.HoverTool(renderers=[lines], tooltips="@title"))
        dress(plot)
        return plot


def _curves(images: xr.Dataset, nats: xr.DataArray) -> dict[str, list[Any]]:
    """One row for each method that has any of `nats`."""
    curves: dict[str, list[Any]] = {name: [] for name in (*_NUMBERS, "colour", "title")}
    for index, method in enumerate(images["method"].values.tolist()):
        iteration, seconds, values = (
            each.isel(method=index).values
            for each in (images["history_iteration"], images["history_seconds"], nats)
        )
        known = np.isfinite(values) & (iteration > 0) & (seconds > 0)
        if known.any():
            numbers = (iteration[known], seconds[known], np.maximum(values[known], _LEAST_NATS))
            row = (*numbers, method_colour(method), method_title(method))
            for column, value in zip(curves.values(), row, strict=True):
                column.append(value)
    return curves
