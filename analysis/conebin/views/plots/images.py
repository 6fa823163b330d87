"""Images: a map for each method and each cut, with its marks."""

from collections.abc import Iterator, Sequence
from typing import Any

import holoviews as hv
import numpy as np

from conebin.views.marks import Mark
from conebin.views.plots.elements import raster_layers, styled
from conebin.views.scene import Cut, Scene, brightest
from conebin.views.style import MARK_COLOURS

# In pixels: a whole plot's width, and what its axes, title and colour bar take of it.
_WIDTH, _WIDE, _BESIDE, _ABOVE_AND_BELOW = 320, 480, 65, 135


def image_plots(scene: Scene, through: Any) -> Iterator[Any]:
    cubes = {layer.key: scene.cube(layer.key) for layer in scene.methods}
    marks = scene.printed_marks()
    for cut in scene.cuts(through):
        across, up = cut.limits(cubes[scene.methods[0].key])
        aspect = np.clip((up[1] - up[0]) / (across[1] - across[0]), 0.25, 2)
        width = _WIDE if aspect < 0.6 else _WIDTH
        for layer in scene.methods:
            title = ", ".join(filter(None, [layer.title, cut.caption]))
            layers = raster_layers(
                scene.flat,
                cut.across,
                cut.up,
                cut.of(cubes[layer.key]),
                hv.Dimension("intensity", label=layer.units),
                clim=(0, brightest(cubes[layer.key][cut.plane])),
                xlim=across,
                ylim=up,
                width=width,
                height=round((width - _BESIDE) * aspect) + _ABOVE_AND_BELOW,
                title=title.replace("{", "{{").replace("}", "}}"),  # HoloViews formats it.
            )
            yield hv.Overlay([*layers, *_marks(cut, [*filter(cut.shows, marks)], layers[0].kdims)])


def _marks(cut: Cut, marks: Sequence[Mark], axes: list[hv.Dimension]) -> Iterator[Any]:
    """In the groups Truth and Sources, by which `opts` can find them."""
    for group, colour, look in (
        ("Truth", MARK_COLOURS["point"], {"size": 20, "fill_color": None}),
        ("Sources", MARK_COLOURS["source"], {"size": 7, "marker": "cross"}),
    ):
        own = [mark for mark in marks if (mark.kind == "source") == (group == "Sources")]
        paths = [tuple(path) for mark in own for path in mark.paths]
        paths += [hv.Ellipse(*cut.place(m), 2 * m.radius).array() for m in own if m.radius]
        if paths:
            yield styled(hv.Path(paths, axes, group=group), color=colour, apply_ranges=False)
        if points := [(*cut.place(m), m.label) for m in own if m.kind != "outline"]:
            yield styled(hv.Points(points, axes, "label", group=group), line_color=colour, **look)
        if points and group == "Sources":
            text = {"text_font_size": "12px", "text_align": "left", "text_baseline": "bottom"}
            labels = hv.Labels([(x, y, f"  {label}") for x, y, label in points], axes, group=group)
            yield styled(labels, text_color=colour, **text)
