"""How the data differ from the fitted model, against the ARM, θ and azimuth."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.palettes import RdBu11, interp_palette
from bokeh.plotting import figure

from conebin.support.arrays import Vector
from conebin.views.style import INK, colour_bar, dress, method_colour

_LARGEST_SIGMA = 5
_FRAME_HEIGHT = 220
# Each residual map's variable, and the dimension and label of its vertical axis.
_MAPS = {"residual": ("theta", "θ (°)"), "azimuth_residual": ("azimuth", "azimuth (°)")}


class Residuals:
    """Plots that stay hidden while the images hold no residuals."""

    def __init__(self) -> None:
        self._counts = _columns("arm", "observed", "expected")
        self._cells = {name: _columns("left", "right", "bottom", "top", "sigma") for name in _MAPS}
        self.plots = [
            _draw_counts(self._counts),
            *(_draw_map(name, self._cells[name]) for name in _MAPS),
        ]

    def show(self, images: xr.Dataset) -> None:
        is_known = all(name in images for name in ("observed", "expected", *_MAPS))
        is_known = is_known and all(images[name].size for name in _MAPS)
        is_known = is_known and bool(images["residual"].notnull().any())
        for plot in self.plots:
            plot.visible = is_known
        if not is_known:
            return
        totals = {name: images[name].sum("theta").values for name in ("observed", "expected")}
        self._counts.data = {"arm": images["arm"].values, **totals}
        for name, (up, _) in _MAPS.items():
            self._cells[name].data = _cells(images[name].transpose(up, "arm"))


def _columns(*names: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({name: [] for name in names})


def _cells(residual: xr.DataArray) -> dict[str, Vector]:
    up, across = (_edges(residual[dim].values) for dim in residual.dims)
    row, column = np.nonzero(np.isfinite(residual.values))
    return {
        "left": across[column],
        "right": across[column + 1],
        "bottom": up[row],
        "top": up[row + 1],
        "sigma": residual.values[row, column],
    }


def _edges(centres: Vector) -> Vector:
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _plot(name: str, title: str, label: str, **options: Any) -> figure:
    plot = figure(
        name=name,
        title=title,
        x_axis_label="ARM (°)",
        y_axis_label=label,
        x_range=models.DataRange1d(range_padding=0),
        tools=[],
        toolbar_location=None,
        sizing_mode="stretch_width",
        frame_height=_FRAME_HEIGHT,
        frame_align=False,
        min_border_left=52,
        min_border_right=12,
        syncable=False,
        **options,
    )
    dress(plot)
    return plot


def _draw_counts(counts: models.ColumnDataSource) -> figure:
    plot = _plot("fit counts", "Data and model", "events per bin", y_axis_type="log")
    plot.line("arm", "expected", source=counts, color=method_colour("mle"), line_width=2)
    points = plot.scatter("arm", "observed", source=counts, color=INK, size=4)
    tooltips = [("observed", "@observed{0,0}"), ("expected", "@expected{0,0.0}")]
    plot.add_tools(models.HoverTool(renderers=[points], tooltips=tooltips))
    return plot


def _draw_map(name: str, cells: models.ColumnDataSource) -> figure:
    dim, label = _MAPS[name]
    title = f"Residuals by {label.removesuffix(' (°)')}"
    plot = _plot(f"fit {dim}", title, label, y_range=models.DataRange1d(range_padding=0))
    plot.grid.visible = False
    palette = interp_palette(RdBu11, 101)
    mapper = models.LinearColorMapper(palette, low=-_LARGEST_SIGMA, high=_LARGEST_SIGMA)
    colour = {"field": "sigma", "transform": mapper}
    plot.quad("left", "right", "top", "bottom", source=cells, color=colour, line_width=0.5)
    plot.add_tools(models.HoverTool(tooltips=[("residual", "@sigma{0.0}σ")]))
    plot.add_layout(colour_bar(mapper, "data less model (σ)"), "below")
    return plot
