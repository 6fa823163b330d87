"""Every method along one row of the maps, over the truth."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from conebin.support.arrays import Matrix
from conebin.views.figures.maps import LABEL_POINTS, TICK_POINTS, label_across
from conebin.views.markup import plain_number
from conebin.views.scene import Cut, Scene
from conebin.views.style import method_colour, method_title

_TRUTH_COLOUR = "0.82"
# So that the methods stay apart in a print without colour.
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))


def draw_profile(axes: Axes, scene: Scene, cut: Cut, planes: Mapping[str, Matrix]) -> None:
    """`planes` holds each method's map, scaled to a maximum of 1."""
    row = cut.element[cut.axes[1]]
    for (method, plane), dashes in zip(planes.items(), cycle(_DASHES)):
        look: Any = {"color": method_colour(method), "linestyle": dashes, "linewidth": 1.2}
        axes.plot(cut.across.centres, plane[:, row], label=method_title(method), **look)
    if not scene.flat.sliced:
        _draw_truth(axes, scene, cut, row)
    label_across(axes, scene.flat, cut)
    axes.set(ylim=(0, 1.05), yticks=(0, 0.25, 0.5, 0.75, 1))
    axes.set_ylabel("intensity / maximum", size=LABEL_POINTS)
    axes.set_title(_title(scene, cut, row), size=LABEL_POINTS, loc="left", pad=4, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    legend = axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=TICK_POINTS
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _title(scene: Scene, cut: Cut, row: int) -> str:
    unit = "°" if scene.grid.unit == "deg" else f" {scene.grid.unit}"
    place = f"along {cut.up.name} = {plain_number(cut.up.centres[row])}{unit}"
    if scene.flat.oblique:
        angles = zip(scene.flat.names, scene.coordinates(cut.element), strict=True)
        place = "through " + ", ".join(f"{key} = {plain_number(at)}{unit}" for key, at in angles)
    return ", ".join(filter(None, [f"Profile {place}", cut.caption]))


def _draw_truth(axes: Axes, scene: Scene, cut: Cut, row: int) -> None:
    """A bar one ARM wide for each point near the row, and the row of an extended sky."""
    width = scene.arm or cut.across.step
    reach = max(width, cut.up.step) / 2
    points = [m for m in filter(cut.shows, scene.truth) if m.kind == "point" and m.flux > 0]
    if near := [mark for mark in points if abs(cut.place(mark)[1] - cut.up.centres[row]) <= reach]:
        brightest = max(mark.flux for mark in points)
        places, heights = [cut.place(m)[0] for m in near], [m.flux / brightest for m in near]
        axes.bar(places, heights, width, color=_TRUTH_COLOUR, label="Truth, one ARM wide")
    extended = any(part["shape"] != "point" for part in scene.images.attrs.get("sky", []))
    if extended and "truth" in scene.images:
        truth = np.nan_to_num(cut.of(scene.cube("truth")))
        if truth.any():
            shares = truth[:, row] / truth.max()
            axes.stairs(shares, cut.across.edges, fill=True, color=_TRUTH_COLOUR, label="Truth")
