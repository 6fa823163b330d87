"""Every method along one row of the maps, over the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Matrix
from conebin.views.comparison.marks import Mark
from conebin.views.comparison.scene import ANGLE_NAMES, arm_width, is_centred, layer_cube
from conebin.views.figures.cuts import Cut, plain_number
from conebin.views.figures.maps import LABEL_POINTS, TICK_POINTS, label_angles, on_plane
from conebin.views.style import method_colour, method_title

_TRUTH_COLOUR = "0.82"
# So that the methods stay apart in a print without colour.
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))


def draw_profile(
    axes: Axes, images: xr.Dataset, cut: Cut, planes: Mapping[str, Matrix], marks: Sequence[Mark]
) -> None:
    """`planes` holds each method's map, scaled to a maximum of 1."""
    edges, row = cut.edges(cut.across), cut.cell[cut.up]
    for number, (method, plane) in enumerate(planes.items()):
        axes.plot(
            (edges[:-1] + edges[1:]) / 2,
            plane[:, row],
            color=method_colour(method),
            linestyle=_DASHES[number % len(_DASHES)],
            linewidth=1.2,
            label=method_title(method),
        )
    grid = grid_of(images)
    if isinstance(grid, ImageGrid):
        _draw_truth(axes, images, cut, [mark for mark in marks if on_plane(mark, cut)])
        label_angles(axes, grid)
    axes.set(ylim=(0, 1.05), yticks=(0, 0.25, 0.5, 0.75, 1))
    axes.set_xlabel(cut.axes[cut.across].label, size=LABEL_POINTS, labelpad=2)
    axes.set_ylabel("intensity / maximum", size=LABEL_POINTS)
    axes.set_title(_title(images, cut), size=LABEL_POINTS, loc="left", pad=4)
    axes.tick_params(labelsize=TICK_POINTS, length=2.5, pad=2)
    axes.spines[["top", "right"]].set_visible(False)
    legend = axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=TICK_POINTS
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _title(images: xr.Dataset, cut: Cut) -> str:
    grid, name, value = grid_of(images), cut.axes[cut.up].name, cut.middle(cut.up)
    if not isinstance(grid, ImageGrid):
        place = f"along {name} = {plain_number(value)} mm"
    elif is_centred(grid):
        place = f"along {name} = {plain_number(value)}°"
    else:
        pixel = grid.points().reshape(*grid.shape, 3)[cut.cell[1:]]
        angles = zip(ANGLE_NAMES[grid.frame], map(float, grid.coordinates(pixel)), strict=True)
        place = "through " + ", ".join(f"{key} = {plain_number(at)}°" for key, at in angles)
    return ", ".join(filter(None, [f"Profile {place}", cut.caption]))


def _draw_truth(axes: Axes, images: xr.Dataset, cut: Cut, marks: Sequence[Mark]) -> None:
    """A bar one ARM wide for each point near the row, and the row of an extended sky."""
    edges = cut.edges(cut.across)
    width = arm_width(images) or edges[1] - edges[0]
    reach = max(width, np.diff(cut.edges(cut.up))[0]) / 2
    points = [mark for mark in marks if mark.kind == "point" and mark.flux > 0]
    near = [mark for mark in points if abs((mark.at[cut.up] or 0) - cut.middle(cut.up)) <= reach]
    if near:
        brightest = max(mark.flux for mark in points)
        places = [mark.at[cut.across] or 0 for mark in near]
        heights = [mark.flux / brightest for mark in near]
        axes.bar(places, heights, width, color=_TRUTH_COLOUR, label="Truth, one ARM wide")
    extended = any(part["shape"] != "point" for part in images.attrs.get("sky", []))
    if extended and "truth" in images:
        truth = np.nan_to_num(cut.plane(layer_cube(images, "truth")))
        if truth.any():
            row = truth[:, cut.cell[cut.up]] / truth.max()
            axes.stairs(row, edges, fill=True, color=_TRUTH_COLOUR, label="Truth")
