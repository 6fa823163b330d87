"""Lays out the comparison and wires its controls to the script that draws it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.events import Tap
from markupsafe import Markup

from conebin.binning.grid import ImageGrid
from conebin.views import markup
from conebin.views.comparison import maps, scene
from conebin.views.comparison.convergence import convergence_curves, draw_convergence
from conebin.views.comparison.marks import Mark, source_marks, truth_marks
from conebin.views.comparison.tables import methods_table, summary
from conebin.views.style import TRUTH, asset, html_block, method_colour, tiles

SCALES = {"linear": "Linear", "sqrt": "Square root", "log": "Log"}


@dataclass(frozen=True)
class View:
    """What the reader chose to look at. Empty fields mean the peak and the whole field."""

    scale: str = "linear"
    cursor: tuple[int, ...] = ()
    zoom: tuple[float, ...] = ()
    cut: int | None = None


class Comparison:
    """Maps side by side, with profiles, convergence and tables below. `layout` is the Bokeh root.

    `methods` may name some that `images` lacks so far. Their maps wait for `show`.
    """

    def __init__(
        self, images: xr.Dataset, methods: Sequence[str] = (), view: View | None = None
    ) -> None:
        view = view or View()
        self._methods = list(methods) or images["method"].values.tolist()
        self._frame = self._frame_of(images)
        self._axes, self._layers, self._marks = self._frame[1:]
        space = scene.space_of(images)
        self._grid = space if isinstance(space, ImageGrid) else None
        self._peak = scene.peak_cell(images)

        self._cubes = models.ColumnDataSource(name="cubes")
        self._history = models.ColumnDataSource()
        self._summary, self._table = html_block(), html_block()
        self._make_controls(images, view)
        self._make_plots(view)
        self._wire(images)
        self.layout = self._arrange()
        self.show(images)

    def can_show(self, images: xr.Dataset, methods: Sequence[str]) -> bool:
        """Whether `images` differs from the present ones only in what `show` replaces."""
        return list(methods) == self._methods and self._frame_of(images) == self._frame

    def has_space_of(self, images: xr.Dataset) -> bool:
        """Whether a cursor and a zoom here mean the same in `images`."""
        return self._frame[0][:2] == (scene.space_of(images), scene.lines_of(images))

    def show(self, images: xr.Dataset) -> None:
        """Replace the images in place, keeping the zoom, the scale and the cursor."""
        keys = list(dict.fromkeys([*(layer.key for layer in self._layers), "truth"]))
        values = [scene.layer_cube(images, key).ravel() for key in keys]
        self._cubes.data = {"key": keys, "values": values}
        self._history.data = convergence_curves(images)
        self._summary.text = str(summary(images))
        self._table.text = str(methods_table(images))

    def on_view_change(self, callback: Callable[[View], None]) -> None:
        """On a server, hear of each change that the reader makes to the view."""

        def report(*_: Any) -> None:
            cursor, zoom = list(self._cursor.data["cursor"]), self._zoom()
            is_whole = np.allclose(zoom, self._whole_field())
            callback(
                View(
                    scale=list(SCALES)[self._scale.active],
                    cursor=() if cursor == self._peak else tuple(map(int, cursor)),
                    zoom=() if is_whole else zoom,
                    cut=None if self._grid else self._cut.active,
                )
            )

        for model, name in ((self._scale, "active"), (self._cut, "active"), (self._cursor, "data")):
            model.on_change(name, lambda attr, old, new: report())
        for axis_range in self._ranges:
            axis_range.on_change("end", lambda attr, old, new: report())

    def _frame_of(
        self, images: xr.Dataset
    ) -> tuple[Any, list[scene.Axis], list[scene.Layer], list[Mark]]:
        layers = scene.method_layers(images, self._methods)
        shapes = {component["shape"] for component in images.attrs.get("sky") or []}
        if "truth" in images and not shapes & {"point", "ring", "disc"}:
            layers.append(scene.Layer("truth", "Truth", layers[0].units))
        place = (scene.space_of(images), scene.lines_of(images), scene.arm_width(images))
        return place, scene.cube_axes(images), layers, truth_marks(images) + source_marks(images)

    def _make_controls(self, images: xr.Dataset, view: View) -> None:
        sizes = [len(axis.edges) - 1 for axis in self._axes]
        fits = len(view.cursor) == 3 and all(
            0 <= i < n for i, n in zip(view.cursor, sizes, strict=True)
        )
        cursor = list(view.cursor) if fits else self._peak
        self._cursor = models.ColumnDataSource({"cursor": cursor}, name="cursor")
        self._scale = models.RadioButtonGroup(
            labels=list(SCALES.values()), active=list(SCALES).index(view.scale), name="scale"
        )
        lines = scene.lines_of(images) if self._grid else []
        self._line = models.RadioButtonGroup(
            labels=[f"{line:.0f} keV" for line in lines], active=cursor[0], visible=bool(lines)
        )
        has_slices = not self._grid and min(sizes) > 1
        if has_slices:
            cut = view.cut if view.cut in (0, 1) else 2
        else:
            cut = 0 if self._grid else sizes.index(1)
        self._cut = models.RadioButtonGroup(
            labels=["y–z", "x–z", "x–y"], active=cut, visible=has_slices
        )
        self._slider = models.Slider(
            start=0,
            end=max(1, sizes[cut] - 1),
            value=cursor[cut],
            step=1,
            show_value=False,
            title="Slice",
            width=220,
            visible=has_slices,
            syncable=False,
        )

    def _whole_field(self) -> tuple[float, ...]:
        across, up = (axis for index, axis in enumerate(self._axes) if index != self._cut.active)
        left, right = across.edges[0], across.edges[-1]
        return (*((right, left) if across.flipped else (left, right)), up.edges[0], up.edges[-1])

    def _zoom(self) -> tuple[float, ...]:
        return tuple(
            round(float(end), 3) for span in self._ranges for end in (span.start, span.end)
        )

    def _make_plots(self, view: View) -> None:
        whole = self._whole_field()
        zoom = view.zoom if len(view.zoom) == 4 else whole
        self._ranges = [
            models.Range1d(*zoom[i : i + 2], reset_start=whole[i], reset_end=whole[i + 1])
            for i in (0, 2)
        ]
        self._overlays = maps.Overlays.empty()
        tooltips = maps.position_tooltips(self._grid)
        self._maps = [
            maps.draw_map(layer, self._ranges, self._overlays, self._grid, tooltips)
            for layer in self._layers
        ]
        self._profiles = [
            maps.draw_profile(f"profile {name}", span)
            for name, span in zip(("across", "up"), self._ranges, strict=True)
        ]
        maps.label_longitudes(self._profiles[0].plot, self._grid)

    def _wire(self, images: xr.Dataset) -> None:
        sky = None
        if self._grid:
            sky = {
                name: images[angle].transpose("alpha", "delta").values.astype(np.float32).ravel()
                for name, angle in (("across", "longitude"), ("up", "latitude"))
            }
        arguments = {
            "axes": [asdict(axis) for axis in self._axes],
            "marks": [asdict(mark) for mark in self._marks],
            "sky": sky,
            "arm": scene.arm_width(images),
            "source_colour": maps.SOURCE_COLOUR,
            "curves": [{"key": name, "colour": method_colour(name)} for name in self._methods],
            "maps": [
                {"key": layer.key, "title": layer.title, **vars(drawn)}
                for layer, drawn in zip(self._layers, self._maps, strict=True)
            ],
            "profiles": [vars(profile) for profile in self._profiles],
            "overlays": vars(self._overlays),
            "blank": np.zeros((1, 1), np.float32),
            "cubes": self._cubes,
            "view": self._cursor,
            "ranges": self._ranges,
            "scale": self._scale,
            "line": self._line,
            "cut": self._cut,
            "slider": self._slider,
        }
        script = models.CustomJS(args=arguments, code=asset("comparison.js"), module=False)
        for control in (self._scale, self._line, self._cut):
            control.js_on_change("active", script)
        self._slider.js_on_change("value", script)
        self._cubes.js_on_change("data", script)
        self._cursor.js_on_change("data", script)
        for drawn in self._maps:
            drawn.plot.js_on_event(Tap, script)
            drawn.plot.js_on_change("inner_width", script)

    def _arrange(self) -> models.Column:
        controls = models.Row(
            children=[self._scale, self._line, self._cut, self._slider],
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap", "align-items": "center", "gap": "4px 12px"},
        )
        for control in controls.children:
            control.margin = 0
        left, right, bottom, top = self._whole_field()
        is_wide = abs(right - left) > 1.5 * (top - bottom)
        convergence = [draw_convergence(self._history, name) for name in ("iteration", "seconds")]
        return models.Column(
            children=[
                self._summary,
                controls,
                tiles([drawn.plot for drawn in self._maps], 440 if is_wide else 250),
                html_block(str(self._legend())),
                tiles([profile.plot for profile in self._profiles], 320),
                html_block(
                    str(
                        markup.heading(
                            "Convergence",
                            "Solid: distance below the best log-likelihood found. Dotted: the certified"
                            " gap, which bounds the distance to the best there is.",
                        )
                    )
                ),
                tiles(convergence, 320),
                self._table,
            ],
            sizing_mode="stretch_width",
            spacing=10,
            name="comparison",
        )

    def _legend(self) -> Markup:
        keys = [
            markup.key(layer.title, method_colour(layer.key))
            for layer in self._layers
            if layer.key in self._methods
        ]
        kinds = {mark.kind for mark in self._marks}
        remark = "Click a map to move the profiles; drag to zoom."
        if kinds & {"point", "outline"} or "truth" in (layer.key for layer in self._layers):
            keys.append(markup.key("Truth" if "outline" in kinds else "Truth, one ARM wide", TRUTH))
            remark += " White marks the truth."
        return markup.heading("Profiles", remark) + Markup("<p>{}</p>").format(Markup().join(keys))
