"""The publication figure: the methods' maps side by side, and their profiles."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from conebin.grids.regrid import on_whole_grid
from conebin.support.errors import one_of
from conebin.views.figures import maps
from conebin.views.figures.files import NotebookFigure, write_figure
from conebin.views.figures.page_layout import WIDTH, lay_out
from conebin.views.figures.profile import draw_profile
from conebin.views.scene import Scene, brightest


def draw_figure(
    images: xr.Dataset,
    *,
    scale: str = "linear",
    relative: bool = False,
    through: Any = None,
    marks: bool = True,
    title: str = "",
) -> Figure:
    """Draw the methods side by side, with a profile, as a matplotlib figure for print.

    Several lines or nuclides get a row each, and a volume gets three slices and a projection.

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
        degrees, x, y and z in mm, Quantities or a SkyCoord. By default, the first method's peak.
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
    scene = Scene(on_whole_grid(images))
    cuts, layers = scene.cuts(through), scene.methods
    cubes = {layer.key: scene.cube(layer.key) for layer in (*layers, *scene.reach)}
    limits = [cut.limits(cubes[layers[0].key]) for cut in cuts]
    aspects = [(up[1] - up[0]) / (across[1] - across[0]) for across, up in limits]
    layout = lay_out(aspects, len(layers), scene.domain.planes, bool(title))
    drawn_marks = scene.printed_marks() if marks else []

    figure = NotebookFigure((WIDTH, layout.height), facecolor="white")
    if title:
        figure.suptitle(title, y=1 - 0.08 / layout.height, size=10, parse_math=False)
    for row, cut in enumerate(cuts):
        scaled, (across, up) = {}, limits[row]
        across = (across[1], across[0]) if cut.across.flipped else across
        for column, layer in enumerate(cut.layers):
            # The slices of one plane share a scale.
            plane, top = cut.of(cubes[layer.key]), brightest(cubes[layer.key][cut.plane])
            scaled[layer.key] = plane / top
            axes = maps.map_axes(figure, layout.maps[row][column], scene.flat, cut)
            is_scaled = relative and layer in layers
            values, top = (scaled[layer.key], 1.0) if is_scaled else (plane, top)
            picture = maps.draw_plane(axes, cut, values, top, scale)
            maps.draw_marks(axes, cut, drawn_marks)
            axes.set(xlim=across, ylim=up)
            maps.draw_heading(axes, layer.title, cut.caption)
            units = "intensity / maximum" if is_scaled else layer.units
            _draw_bar(figure.add_axes(layout.bars[row][column]), picture, units)
        if cut is next(each for each in cuts if each.plane == cut.plane):
            axes = figure.add_axes(layout.profiles[cut.plane])
            draw_profile(axes, scene, cut, scaled)
            axes.set_xlim(across)
    return figure


def write_image_figure(images: xr.Dataset, path: Path) -> None:
    write_figure(draw_figure(images), path)


def _draw_bar(axes: Axes, picture: AxesImage, units: str) -> None:
    bar = axes.figure.colorbar(picture, axes, orientation="horizontal")
    bar.set_label(units, size=maps.TICK_POINTS, labelpad=2, parse_math=False)
    axes.tick_params(labelsize=maps.TICK_POINTS, length=2, pad=1.5)
    if axes.get_xscale() != "log":
        axes.locator_params("x", nbins=maps.tick_intervals(axes, inches=0.36))
        axes.xaxis.set_major_formatter("{x:g}")
