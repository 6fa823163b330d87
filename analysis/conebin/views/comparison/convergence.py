"""How each method approached the best likelihood, against iterations and against seconds."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.plotting import figure

from conebin.views.style import dress, method_colour, method_title

# The plots are logarithmic, so a shortfall or a gap of zero is drawn at this many nats.
LEAST_NATS = 1e-4


def convergence_curves(images: xr.Dataset) -> dict[str, list[Any]]:
    """For each iterative method, its shortfall from the best L found, and its certified gap."""
    curves: dict[str, list[Any]] = {
        name: [] for name in ("iteration", "seconds", "nats", "colour", "dash", "label")
    }
    if "history_log_likelihood" not in images:
        return curves
    likelihoods = images["history_log_likelihood"].values
    best = np.max(likelihoods, where=np.isfinite(likelihoods), initial=-np.inf)
    for index, method in enumerate(images["method"].values.tolist()):
        history = images.isel(method=index)
        iteration, seconds = history["history_iteration"].values, history["history_seconds"].values
        for nats, dash, meaning in (
            (best - likelihoods[index], "solid", "below the best likelihood"),
            (history["history_gap"].values, "dotted", "certified gap"),
        ):
            known = np.isfinite(nats) & (iteration > 0) & (seconds > 0)
            if known.any():
                row = (
                    iteration[known],
                    seconds[known],
                    np.maximum(nats[known], LEAST_NATS),
                    method_colour(method),
                    dash,
                    f"{method_title(method)}: {meaning}",
                )
                for column, value in zip(curves.values(), row, strict=True):
                    column.append(value)
    return curves


def draw_convergence(curves: models.ColumnDataSource, against: str) -> figure:
    plot = figure(
        name=f"convergence {against}",
        x_axis_type="log",
        y_axis_type="log",
        x_axis_label=against,
        y_axis_label="nats",
        height=220,
        tools=[models.HoverTool(tooltips="@label")],
        toolbar_location=None,
        sizing_mode="stretch_width",
        min_border_left=52,
        min_border_right=12,
        syncable=False,
    )
    plot.multi_line(against, "nats", source=curves, color="colour", line_dash="dash", line_width=2)
    dress(plot)
    return plot
