"""Lays out the comparison and wires its controls to the script that draws it."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.events import Tap
from markupsafe import Markup

from conebin.views import markup
from conebin.views.comparison import findings, maps
from conebin.views.comparison.convergence import Convergence
from conebin.views.comparison.residuals import Residuals
from conebin.views.comparison.view import View, ViewControls
from conebin.views.scene import SIGNIFICANCE, Scene
from conebin.views.style import (
    MARK_COLOURS,
    TRUTH,
    asset,
    html_block,
    label_longitudes,
    method_colour,
    stack,
    tiles,
)

_CONVERGENCE = markup.heading(
    "Convergence",
    "Lines: distance below the best log-likelihood found. Rings: the certified gap, which bounds "
    "the distance to the best there is.",
)
_SLICES = markup.heading("Three slices through the cursor", "Click any of them to move it.")
_REACH = markup.heading(
    "What could have been seen",
    "A point source of this strength is listed 19 times in 20, if nothing shields it. Maximum "
    "shows the worst case along the line of sight.",
)


class Comparison:
    """Maps side by side, and all that is known of them below. `layout` is the Bokeh root.

    `methods` may name some that `images` lacks so far. Their maps wait for `show`.
    """

    def __init__(
        self,
        images: xr.Dataset,
        methods: Sequence[str] = (),
        view: View | None = None,
        below_sources: Sequence[models.UIElement] = (),
    ) -> None:
        self._scene = Scene(images, methods)
        self.controls = ViewControls(self._scene, view or View())

        self._cubes = models.ColumnDataSource()
        self._marks = models.ColumnDataSource()
        self._convergence = Convergence()
        self._texts = {
            name: html_block() for name in ("summary", "legend", "sources", "fit", "methods")
        }
        self._residuals = Residuals()
        self._make_plots()
        self._wire()
        self.layout = self._arrange(below_sources)
        self.show(images)

    def can_show(self, images: xr.Dataset, methods: Sequence[str]) -> bool:
        """Whether `images` differs from the present ones only in what `show` replaces."""
        new, old = (
            (each.domain, each.layers, each.reach, each.route)
            for each in (Scene(images, methods), self._scene)
        )
        return new == old

    def show(self, images: xr.Dataset) -> None:
        """Replace the images in place, keeping the reader's view."""
        scene = Scene(images)
        marks = scene.truth + scene.found("source", "limit", "region")
        self._marks.data = {"json": [json.dumps(vars(mark) | {"arm": scene.arm}) for mark in marks]}
        keys = list(dict.fromkeys([*self._maps, "truth"]))
        values = [scene.cube(key).ravel() for key in keys]
        self._cubes.data = {"key": keys, "values": values}
        self.controls.follow_peak(scene)
        self._convergence.show(images)
        self._residuals.show(images)
        self._maps[SIGNIFICANCE.key].plot.visible = SIGNIFICANCE.key in images
        texts = {
            "summary": findings.summary(images, scene.grid),
            "legend": self._legend({mark.kind for mark in marks}),
            "sources": findings.sources(images),
            "fit": findings.fit(images),
            "methods": findings.methods(images),
        }
        for name, html in texts.items():
            self._texts[name].update(text=str(html), visible=bool(html))

    def _make_plots(self) -> None:
        flat, ranges = self._scene.flat, self.controls.ranges
        self._overlays = [maps.Overlays()]
        self._maps = {
            layer.key: maps.draw_map(layer, ranges, self._overlays[0], flat)
            for layer in (*self._scene.layers, SIGNIFICANCE, *self._scene.reach)
        }
        self._slices = []
        for axes in flat.faces() if len(flat.faces()) > 1 else ():
            spans = [models.Range1d(*flat.rulers[axis].edges[[0, -1]]) for axis in axes]
            self._overlays.append(own := maps.Overlays(hidden=3 - sum(axes)))
            self._slices.append(maps.draw_map(self._scene.methods[0], spans, own, flat))
        self._profiles = [
            maps.draw_profile(f"profile {name}", span)
            for name, span in zip(("across", "up"), ranges, strict=True)
        ]
        if flat.rulers[0].wraps:
            label_longitudes(self._profiles[0].plot)

    def _wire(self) -> None:
        scene, controls, places = self._scene, self.controls, None
        every_map = [*self._maps.values(), *self._slices]
        if not scene.flat.sliced:
            coordinates = scene.grid.coordinates(scene.flat.centres().reshape(-1, 3))
            places = list(coordinates.astype(np.float32))
        arguments = {
            "axes": [vars(ruler) | {"edges": ruler.edges.tolist()} for ruler in scene.flat.rulers],
            "places": places,
            "unit": markup.symbol(scene.grid.unit),
            "mark_colours": MARK_COLOURS,
            "curves": [{"key": m.key, "colour": method_colour(m.key)} for m in scene.methods],
            "maps": [vars(drawn) for drawn in every_map],
            "profiles": [vars(profile) for profile in self._profiles],
            "faces": [{"hidden": each.hidden, "sources": each.sources} for each in self._overlays],
            "route": scene.route,
            "route_colour": MARK_COLOURS["route"],
            "depth": controls.depth,
            "blank": np.zeros((1, 1), np.float32),
            "cubes": self._cubes,
            "mark_table": self._marks,
            "view": controls.cursor,
            "ranges": controls.ranges,
            "scale": controls.scale,
            "planes": controls.planes,
            "cut": controls.cut,
            "slider": controls.slider,
        }
        script = models.CustomJS(args=arguments, code=asset("comparison.js"), module=False)
        for buttons in (controls.scale, controls.planes, controls.cut, controls.depth):
            buttons.js_on_change("active", script)
        controls.slider.js_on_change("value", script)
        for source in (self._cubes, self._marks, controls.cursor):
            source.js_on_change("data", script)
        for drawn in every_map:
            drawn.plot.js_on_event(Tap, script)
            drawn.plot.js_on_change("inner_width", script)

    def _arrange(self, below_sources: Sequence[models.UIElement]) -> models.Column:
        left, right, bottom, top = self.controls.whole_field()
        map_width = 440 if abs(right - left) > 1.5 * (top - bottom) else 250
        for drawn in self._maps.values():
            drawn.plot.max_width = 2 * map_width  # A map alone in its row would fill the screen.
        significance = self._maps[SIGNIFICANCE.key].plot
        return stack(
            [
                self._texts["summary"],
                self.controls.layout,
                tiles([self._maps[layer.key].plot for layer in self._scene.layers], map_width),
                *self._volume_blocks(),
                self._texts["legend"],
                tiles([profile.plot for profile in self._profiles], 320),
                self._texts["sources"],
                *below_sources,
                self._texts["fit"],
                tiles([significance, *self._residuals.plots], map_width),
                html_block(str(_CONVERGENCE)),
                tiles(self._convergence.plots, 320),
                self._texts["methods"],
            ],
            name="comparison",
        )

    def _volume_blocks(self) -> list[models.UIElement]:
        reach = [self._maps[layer.key].plot for layer in self._scene.reach]
        blocks = []
        for heading, plots in ((_SLICES, [each.plot for each in self._slices]), (_REACH, reach)):
            blocks += [html_block(str(heading)), tiles(plots, 250)] if plots else []
        return blocks

    def _legend(self, kinds: set[str]) -> Markup:
        keys = [markup.key(each.title, method_colour(each.key)) for each in self._scene.methods]
        remark = "Click a map to move the profiles; drag to zoom."
        if kinds & {"point", "outline"}:
            remark += " White marks the truth."
        if self._scene.route:
            remark += " The pale blue line is the camera's path."
        if "outline" in kinds or "truth" in self._maps:
            keys.append(markup.key("Truth", TRUTH))
        elif "point" in kinds:
            keys.append(markup.key("Truth, one ARM wide" if self._scene.arm else "Truth", TRUTH))
        return markup.heading("Profiles", remark) + Markup("<p>{}</p>").format(Markup().join(keys))
