"""The publication figure: the methods' maps side by side, and their profiles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from conebin.grids.regrid import grid_of, on_whole_grid
from conebin.support.errors import one_of
from conebin.views.comparison.marks import source_marks, truth_marks
from conebin.views.comparison.scene import layer_cube, method_layers
from conebin.views.figures import maps
from conebin.views.figures.cuts import Cut, cuts_of
from conebin.views.figures.files import NotebookFigure, write_figure
from conebin.views.figures.page_layout import WIDTH, lay_out
from conebin.views.figures.profile import draw_profile

Limits = tuple[tuple[float, float], tuple[float, float]]


def draw_figure(
    images: xr.Dataset,
    *,
    scale: str = "linear",
    relative: bool = False,
    through: Sequence[float] | None = None,
    marks: bool = True,
    title: str = "",
) -> Figure:
    """Draw the methods side by side, with a profile, as a matplotlib figure for print.

    Several lines get a row each, and a volume gets three slices.

    Parameters
    ----------
    images
        From `reconstruct`. To zoom in, select: ``images.sel(alpha=slice(-10, 10))``.
    scale
        The colour scale: "linear", "sqrt" or "log".
    relative
        Scale each image to a maximum of 1, in place of its own units.
    through
        The point that the profile and the slices pass through: longitude and latitude in
        degrees, or x, y and z in mm. By default, the first method's peak.
    marks
        Mark the truth, where it is known, in white, and the listed sources in orange.
    title
        A heading, shown as it is typed.

    Returns
    -------
    matplotlib.figure.Figure
        7.1 inches wide, and independent of pyplot. Jupyter shows it, and ``savefig`` writes it.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=2000, seed=1)
    >>> images = cb.reconstruct(events, "cone")
    >>> figure = cb.draw_figure(images, scale="sqrt", title="Cs-137")
    >>> figure.savefig("figure.pdf")
    """
    scale = one_of(scale, maps.SCALES, "scale")
    images = on_whole_grid(images)
    grid, is_volume = grid_of(images), "x" in images.dims
    cuts = cuts_of(images, through)
    layers = method_layers(images, images["method"].values.tolist())
    cubes = {layer.key: layer_cube(images, layer.key) for layer in layers}
    truth = truth_marks(images)
    # Points fitted to extended emission are not sources.
    found = [] if images.attrs.get("extended") else source_marks(images)
    limits = [_limits(cut, cubes[layers[0].key]) for cut in cuts]
    aspects = [float(abs(np.diff(up) / np.diff(across)).item()) for across, up in limits]
    layout = lay_out(aspects, len(layers), 1 if is_volume else len(cuts), bool(title))

    figure = NotebookFigure((WIDTH, layout.height), facecolor="white")
    if title:
        figure.suptitle(title, y=1 - 0.08 / layout.height, size=10, parse_math=False)
    for row, cut in enumerate(cuts):
        scaled = {}
        for column, layer in enumerate(layers):
            plane = cut.plane(cubes[layer.key])
            # The slices of a volume share one scale, but each line has its own.
            top = _maximum(cubes[layer.key] if is_volume else plane)
            scaled[layer.key] = plane / top
            axes = maps.map_axes(figure, layout.maps[row][column], grid, cut)
            values, top = (scaled[layer.key], 1.0) if relative else (plane, top)
            picture = maps.draw_plane(axes, cut, values, top, scale)
            if marks:
                maps.draw_marks(axes, cut, truth + found, is_volume)
            axes.set(xlim=limits[row][0], ylim=limits[row][1])
            maps.draw_heading(axes, layer.title, cut.caption)
            units = "intensity / maximum" if relative else layer.units
            _draw_bar(figure.add_axes(layout.bars[row][column]), picture, units)
        if row < len(layout.profiles):
            axes = figure.add_axes(layout.profiles[row])
            draw_profile(axes, images, cut, scaled, truth)
            axes.set_xlim(limits[row][0])
    return figure


def write_image_figure(images: xr.Dataset, path: Path) -> None:
    write_figure(draw_figure(images), path)


def _maximum(values: np.ndarray) -> float:
    return float(values.max(initial=0, where=np.isfinite(values))) or 1.0


def _limits(cut: Cut, cube: np.ndarray) -> Limits:
    """The extent of the pixels that are known, with sky longitudes increasing to the left."""
    known = ~np.isnan(cut.plane(cube))
    spans = []
    for axis, used in ((cut.across, known.any(axis=1)), (cut.up, known.any(axis=0))):
        inside = np.flatnonzero(used if used.any() else ~used)
        low, high = cut.edges(axis)[[inside[0], inside[-1] + 1]].tolist()
        spans.append((high, low) if cut.axes[axis].flipped else (low, high))
    return spans[0], spans[1]


def _draw_bar(axes: Axes, picture: AxesImage, units: str) -> None:
    bar = axes.figure.colorbar(picture, axes, orientation="horizontal")
    bar.set_label(units, size=maps.TICK_POINTS, labelpad=2, parse_math=False)
    axes.tick_params(labelsize=maps.TICK_POINTS, length=2, pad=1.5)
    if axes.get_xscale() != "log":
        axes.locator_params("x", nbins=maps.tick_intervals(axes, inches=0.36))
        axes.xaxis.set_major_formatter("{x:g}")
