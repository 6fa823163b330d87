"""Lays out the comparison and wires its controls to the script that draws it."""

import json
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.events import Tap
from markupsafe import Markup

from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.views import markup
from conebin.views.comparison import findings, maps, scene
from conebin.views.comparison.convergence import Convergence
from conebin.views.comparison.marks import request_marks, source_marks, truth_marks
from conebin.views.comparison.residuals import Residuals
from conebin.views.comparison.tables import methods_table, summary
from conebin.views.comparison.view import View, ViewControls
from conebin.views.style import TRUTH, asset, html_block, method_colour, stack, tiles

_CONVERGENCE = markup.heading(
    "Convergence",
    "Lines: distance below the best log-likelihood found. Rings: the certified gap, which bounds "
    "the distance to the best there is.",
)


class Comparison:
    """Maps side by side, and all that is known of them below. `layout` is the Bokeh root.

    `methods` may name some that `images` lacks so far. Their maps wait for `show`.
    """

    def __init__(
        self, images: xr.Dataset, methods: Sequence[str] = (), view: View | None = None
    ) -> None:
        self._methods = list(methods) or images["method"].values.tolist()
        self._grid, self._lines = grid_of(images), scene.lines_of(images)
        self._layers = scene.layers_of(images, self._methods)
        self.controls = ViewControls(images, view or View())

        self._cubes = models.ColumnDataSource()
        self._marks = models.ColumnDataSource()
        self._convergence = Convergence()
        self._texts = {
            name: html_block() for name in ("summary", "legend", "sources", "fit", "methods")
        }
        self._residuals = Residuals()
        self._make_plots()
        self._wire(images)
        self.layout = self._arrange()
        self.show(images)

    def can_show(self, images: xr.Dataset, methods: Sequence[str]) -> bool:
        """Whether `images` differs from the present ones only in what `show` replaces."""
        frame = (grid_of(images), scene.lines_of(images), scene.layers_of(images, methods))
        return frame == (self._grid, self._lines, self._layers)

    def show(self, images: xr.Dataset) -> None:
        """Replace the images in place, keeping the reader's view."""
        marks = truth_marks(images) + source_marks(images) + request_marks(images)
        self._marks.data = {"json": [json.dumps(asdict(mark)) for mark in marks]}
        keys = list(dict.fromkeys([*self._maps, "truth"]))
        values = [scene.layer_cube(images, key).ravel() for key in keys]
        self._cubes.data = {"key": keys, "values": values}
        self.controls.follow_peak(images)
        self._convergence.show(images)
        self._residuals.show(images)
        self._maps[scene.SIGNIFICANCE.key].plot.visible = scene.SIGNIFICANCE.key in images
        texts = {
            "summary": summary(images),
            "legend": self._legend({mark.kind for mark in marks}),
            "sources": findings.sources(images),
            "fit": findings.fit(images),
            "methods": methods_table(images),
        }
        for name, html in texts.items():
            self._texts[name].update(text=str(html), visible=bool(html))

    def _make_plots(self) -> None:
        grid = self._grid if isinstance(self._grid, ImageGrid) else None
        ranges = self.controls.ranges
        self._overlays = maps.Overlays()
        self._maps = {
            layer.key: maps.draw_map(layer, ranges, self._overlays, grid)
            for layer in (*self._layers, scene.SIGNIFICANCE)
        }
        self._profiles = [
            maps.draw_profile(f"profile {name}", span)
            for name, span in zip(("across", "up"), ranges, strict=True)
        ]
        maps.label_longitudes(self._profiles[0].plot, grid)

    def _wire(self, images: xr.Dataset) -> None:
        sky, controls = None, self.controls
        if isinstance(self._grid, ImageGrid):
            sky = {
                name: images[angle].transpose("alpha", "delta").values.astype(np.float32).ravel()
                for name, angle in (("across", "longitude"), ("up", "latitude"))
            }
        arguments = {
            "axes": [asdict(axis) for axis in scene.cube_axes(images)],
            "sky": sky,
            "mark_colours": maps.MARK_COLOURS,
            "curves": [{"key": name, "colour": method_colour(name)} for name in self._methods],
            "maps": [
                {"key": key, "title": drawn.plot.title.text, **vars(drawn)}
                for key, drawn in self._maps.items()
            ],
            "profiles": [vars(profile) for profile in self._profiles],
            "overlays": self._overlays.sources,
            "blank": np.zeros((1, 1), np.float32),
            "cubes": self._cubes,
            "mark_table": self._marks,
            "view": controls.cursor,
            "ranges": controls.ranges,
            "scale": controls.scale,
            "line": controls.line,
            "cut": controls.cut,
            "slider": controls.slider,
        }
        script = models.CustomJS(args=arguments, code=asset("comparison.js"), module=False)
        for buttons in (controls.scale, controls.line, controls.cut):
            buttons.js_on_change("active", script)
        controls.slider.js_on_change("value", script)
        for source in (self._cubes, self._marks, controls.cursor):
            source.js_on_change("data", script)
        for drawn in self._maps.values():
            drawn.plot.js_on_event(Tap, script)
            drawn.plot.js_on_change("inner_width", script)

    def _arrange(self) -> models.Column:
        left, right, bottom, top = self.controls.whole_field()
        map_width = 440 if abs(right - left) > 1.5 * (top - bottom) else 250
        for drawn in self._maps.values():
            drawn.plot.max_width = 2 * map_width  # A map alone in its row would fill the screen.
        significance = self._maps[scene.SIGNIFICANCE.key].plot
        return stack(
            [
                self._texts["summary"],
                self.controls.layout,
                tiles([self._maps[layer.key].plot for layer in self._layers], map_width),
                self._texts["legend"],
                tiles([profile.plot for profile in self._profiles], 320),
                self._texts["sources"],
                self._texts["fit"],
                tiles([significance, *self._residuals.plots], map_width),
                html_block(str(_CONVERGENCE)),
                tiles(self._convergence.plots, 320),
                self._texts["methods"],
            ],
            name="comparison",
        )

    def _legend(self, kinds: set[str]) -> Markup:
        keys = [
            markup.key(layer.title, method_colour(layer.key))
            for layer in self._layers
            if layer.key in self._methods
        ]
        remark = "Click a map to move the profiles; drag to zoom."
        if kinds & {"point", "outline"}:
            remark += " White marks the truth."
        if "outline" in kinds or "truth" in self._maps:
            keys.append(markup.key("Truth", TRUTH))
        elif "point" in kinds:
            is_sky = isinstance(self._grid, ImageGrid)
            keys.append(markup.key("Truth, one ARM wide" if is_sky else "Truth", TRUTH))
        return markup.heading("Profiles", remark) + Markup("<p>{}</p>").format(Markup().join(keys))
