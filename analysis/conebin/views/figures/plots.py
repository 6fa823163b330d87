"""HoloViews plots as a matplotlib figure.

HoloViews' own matplotlib backend would start pyplot, and ignore the options given for Bokeh.
"""

import math
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like

from conebin.views.figures.files import NotebookFigure

_INCHES = 3.2


def plots_figure(plots: Any) -> NotebookFigure:
    """A Layout or a single plot: its maps, bars, lines and points, without labels inside."""
    is_layout = isinstance(plots, hv.Layout)
    cells, columns = (list(plots), plots.shape[1]) if is_layout else ([plots], 1)
    rows = math.ceil(len(cells) / columns)
    figure = NotebookFigure((_INCHES * columns, _INCHES * rows), facecolor="white")
    figure.set_layout_engine("constrained")
    for place, cell in enumerate(cells, 1):
        axes, elements = figure.add_subplot(rows, columns, place), cell.traverse(specs=[hv.Element])
        for element in elements:
            _draw(axes, element, _options(element))
        _frame(axes, elements[0], _options(elements[0]) | _options(cell))
    return figure


def _options(plot: Any) -> dict[str, Any]:
    return plot.opts.get(backend="bokeh").kwargs


def _draw(axes: Axes, element: Any, look: dict[str, Any]) -> None:
    colours = map(look.get, ("fill_color", "line_color", "color"))
    colour: Any = next(filter(is_color_like, colours), None)  # A cycle or a column is none.
    line = {"color": colour, "alpha": look.get("alpha"), "linewidth": 1}
    values = element.dimension_values
    if isinstance(element, hv.Image | hv.QuadMesh):
        edges = (element.interface.coords(element, d, ordered=True, edges=True) for d in (0, 1))
        mesh = axes.pcolormesh(*edges, values(2, flat=False), clim=look.get("clim"))
        bar = axes.figure.colorbar(mesh, location="bottom")
        bar.set_label(element.vdims[0].pprint_label, size=8, parse_math=False)
        bar.ax.tick_params(labelsize=7)
    elif isinstance(element, hv.Histogram):
        axes.stairs(values(1), element.edges, fill=True, color=colour)
    elif isinstance(element, hv.ErrorBars):
        axes.errorbar(values(0), values(1), values(2), linestyle="none", **line)
    elif isinstance(element, hv.Curve | hv.Path):
        axes.plot(values(0), values(1), **line)
    elif isinstance(element, hv.Points | hv.Scatter):
        axes.plot(values(0), values(1), "o", fillstyle="none", **line)


def _frame(axes: Axes, first: Any, look: dict[str, Any]) -> None:
    text: Any = {"size": 9, "parse_math": False}
    axes.set_title(look.get("title", "").replace("{{", "{").replace("}}", "}"), **text)
    for name, dimension in zip("xy", first.dimensions(), strict=False):
        getattr(axes, f"set_{name}label")(dimension.pprint_label, **text)
        axes.set(**{f"{name}scale": "log" if look.get(f"log{name}") else "linear"})
        if np.ndim(look.get(f"{name}ticks", ())) == 2:  # Pairs of a value and its label.
            axis = getattr(axes, f"{name}axis")
            axis.set_ticks(*zip(*look[f"{name}ticks"], strict=True))
            axis.set_minor_formatter("")
        if f"{name}lim" in look:
            axes.set(**{f"{name}lim": look[f"{name}lim"]})
    if isinstance(first, hv.Image) and "xlim" in look:  # A map, whose axes share a unit.
        axes.set_aspect("equal")
    axes.xaxis.set_inverted(look.get("invert_xaxis", False))
    axes.tick_params(labelsize=7)
