"""What the reader chooses to look at, and the controls and ranges that hold that choice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh import models

from conebin.views.comparison import scene
from conebin.views.style import asset

SCALES = {"linear": "Linear", "sqrt": "Square root", "log": "Log"}
_SLICE = """
    const [low, high] = edges[cut.active].slice(Math.round(tick))
    return `${((low + high) / 2).toFixed(1).replace("-", "−")} mm`
"""
_PLANES = ["y–z", "x–z", "x–y"]


@dataclass(frozen=True)
class View:
    """Empty fields mean the peak, the whole field, and the usual plane of a volume."""

    scale: str = "linear"
    cursor: tuple[int, ...] = ()
    """A cell of the cube."""
    zoom: tuple[float, ...] = ()
    """Left, right, bottom and top."""
    cut: int | None = None
    """The axis that a volume is sliced across."""

    def within(self, images: xr.Dataset) -> "View":
        """This view, less what cannot apply to `images`: a link may hold anything."""
        sizes = scene.cube_shape(images)
        has_cursor = len(self.cursor) == 3 and all(
            0 <= index < size for index, size in zip(self.cursor, sizes, strict=True)
        )
        has_zoom = len(self.zoom) == 4 and np.diff(self.zoom)[::2].all()
        has_cut = scene.has_slices(images) and self.cut in (0, 1)
        return View(
            self.scale,
            self.cursor if has_cursor else (),
            self.zoom if has_zoom else (),
            self.cut if has_cut else None,
        )


class ViewControls:
    """The models that `assets/comparison.js` reads the view from."""

    def __init__(self, images: xr.Dataset, view: View) -> None:
        self._axes, self._peak = scene.cube_axes(images), scene.peak_cell(images)
        cursor = list(view.cursor) or self._peak
        self.cursor = models.ColumnDataSource({"cursor": cursor}, name="cursor")
        self.scale = _buttons(list(SCALES.values()), list(SCALES).index(view.scale))

        lines = scene.lines_of(images)
        self.line = _buttons([f"{line:,.0f} keV" for line in lines], cursor[0])
        self.line.visible = bool(lines)

        self._usual_cut = scene.usual_cut(images)
        cut = self._usual_cut if view.cut is None else view.cut
        self.cut = _buttons(_PLANES, cut)
        self.slider = models.Slider(
            start=0,
            end=max(1, scene.cube_shape(images)[cut] - 1),
            value=cursor[cut],
            format=models.CustomJSTickFormatter(
                args={"edges": [axis.edges for axis in self._axes], "cut": self.cut}, code=_SLICE
            ),
            title="Slice",
            width=220,
            margin=0,
            syncable=False,
        )
        self.cut.visible = self.slider.visible = scene.has_slices(images)

        whole = self.whole_field()
        zoom = view.zoom or whole
        self.ranges = [
            models.Range1d(*zoom[i : i + 2], reset_start=whole[i], reset_end=whole[i + 1])
            for i in (0, 2)
        ]
        self.layout = models.Row(
            children=[self.scale, self.line, self.cut, self.slider],
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap", "align-items": "center", "gap": "6px 12px"},
        )

    def whole_field(self) -> tuple[float, ...]:
        across, up = (axis for index, axis in enumerate(self._axes) if index != self.cut.active)
        left, right = across.edges[0], across.edges[-1]
        return (*((right, left) if across.flipped else (left, right)), up.edges[0], up.edges[-1])

    def follow_peak(self, images: xr.Dataset) -> None:
        """Move the cursor to the peak of new images, unless the reader has put it elsewhere."""
        was_on_peak = list(self.cursor.data["cursor"]) == self._peak
        self._peak = scene.peak_cell(images)
        if was_on_peak:
            self.cursor.data = {"cursor": self._peak}

    def on_change(self, callback: Callable[[View], None]) -> None:
        """On a server, hear of each change that the reader makes."""

        def report(attr: str, old: Any, new: Any) -> None:
            callback(self._view())

        self.cursor.on_change("data", report)
        for buttons in (self.scale, self.cut):
            buttons.on_change("active", report)
        for span in self.ranges:
            span.on_change("start", report)
            span.on_change("end", report)

    def _view(self) -> View:
        cursor = [int(index) for index in self.cursor.data["cursor"]]
        zoom = tuple(round(float(end), 3) for span in self.ranges for end in (span.start, span.end))
        return View(
            scale=list(SCALES)[self.scale.active],
            cursor=() if cursor == self._peak else tuple(cursor),
            zoom=() if np.allclose(zoom, self.whole_field(), atol=1e-3) else zoom,
            cut=None if self.cut.active == self._usual_cut else self.cut.active,
        )


def _buttons(labels: list[str], active: int) -> models.RadioButtonGroup:
    sheet = models.InlineStyleSheet(css=asset("widgets.css"))
    return models.RadioButtonGroup(labels=labels, active=active, margin=0, stylesheets=[sheet])
