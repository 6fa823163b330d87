"""What the reader chooses to look at, and the controls and ranges that hold that choice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh import models

from conebin.views.scene import Scene
from conebin.views.style import asset

SCALES = {"linear": "Linear", "sqrt": "Square root", "log": "Log"}
_SLICE = """
    const [low, high] = edges[cut.active].slice(Math.round(tick))
    return `${((low + high) / 2).toFixed(1).replace("-", "−")} ${unit}`
"""


@dataclass(frozen=True)
class View:
    """Empty fields mean the peak, the whole field, and the usual plane of a volume."""

    scale: str = "linear"
    cursor: tuple[int, ...] = ()
    """A plane of the domain and an element of its raster. Slices may omit a plane of 0."""
    zoom: tuple[float, ...] = ()
    """Left, right, bottom and top."""
    cut: int | None = None
    """The axis that a volume is sliced across."""

    def within(self, images: xr.Dataset) -> "View":
        """This view, less what cannot apply to `images`: a link may hold anything."""
        scene = Scene(images)
        cursor = self.whole_cursor(scene)
        has_cursor = len(cursor) == len(scene.shape) and all(
            0 <= index < size for index, size in zip(cursor, scene.shape, strict=True)
        )
        has_zoom = len(self.zoom) == 4 and np.diff(self.zoom)[::2].all()
        has_cut = len(scene.flat.faces()) > 1 and self.cut in (0, 1)
        return View(
            self.scale,
            self.cursor if has_cursor else (),
            self.zoom if has_zoom else (),
            self.cut if has_cut else None,
        )

    def whole_cursor(self, scene: Scene) -> tuple[int, ...]:
        return (0, *self.cursor) if scene.flat.sliced and len(self.cursor) == 3 else self.cursor

    def hidden_axis(self, scene: Scene) -> int:
        """The one that the maps do not show. With two rulers, that is a third."""
        return 3 - sum(scene.flat.faces()[0]) if self.cut is None else self.cut


class ViewControls:
    """The models that `assets/comparison.js` reads the view from."""

    def __init__(self, scene: Scene, view: View) -> None:
        flat, self._rulers, self._peak = scene.flat, scene.flat.rulers, list(scene.peak)
        cursor = list(view.whole_cursor(scene)) or self._peak
        self.cursor = models.ColumnDataSource({"cursor": cursor}, name="cursor")
        self.scale = _buttons(list(SCALES.values()), list(SCALES).index(view.scale))

        for form in (",.0f", ",.6g"):  # The shortest that tells the planes apart.
            labels = [scene.domain.describe(plane, form) for plane in range(scene.domain.planes)]
            if len(set(labels)) == len(labels):
                break
        self.planes = _buttons(labels, cursor[0], ":host .bk-btn-group { flex-wrap: wrap; }")
        self.planes.visible = bool(scene.domain.axes)

        self._usual_cut, cut = View().hidden_axis(scene), view.hidden_axis(scene)
        faces = ["–".join(flat.names[:axis] + flat.names[axis + 1 :]) for axis in range(3)]
        self.cut = _buttons(faces, cut)
        edges = [ruler.edges.tolist() for ruler in flat.rulers] if flat.sliced else [[0, 0]] * 3
        self.slider = models.Slider(
            start=0,
            end=max(1, len(edges[cut]) - 2),
            value=cursor[1 + cut] if flat.sliced else 0,
            format=models.CustomJSTickFormatter(
                args={"edges": edges, "cut": self.cut, "unit": scene.grid.unit}, code=_SLICE
            ),
            title="Slice",
            width=220,
            margin=0,
            syncable=False,
        )
        self.depth = _buttons(["Slice", "Maximum"], 0)
        self.cut.visible = self.slider.visible = self.depth.visible = len(flat.faces()) > 1

        whole = self.whole_field()
        zoom = view.zoom or whole
        self.ranges = [
            models.Range1d(*zoom[i : i + 2], reset_start=whole[i], reset_end=whole[i + 1])
            for i in (0, 2)
        ]
        self.layout = models.Row(
            children=[self.scale, self.planes, self.cut, self.depth, self.slider],
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap", "align-items": "center", "gap": "6px 12px"},
        )

    def whole_field(self) -> tuple[float, ...]:
        across, up = (each for index, each in enumerate(self._rulers) if index != self.cut.active)
        ends = across.edges[[-1, 0] if across.flipped else [0, -1]], up.edges[[0, -1]]
        return tuple(np.concatenate(ends).tolist())

    def follow_peak(self, scene: Scene) -> None:
        """Move the cursor to the peak of new images, unless the reader has put it elsewhere."""
        was_on_peak = list(self.cursor.data["cursor"]) == self._peak
        self._peak = list(scene.peak)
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
            cursor=() if cursor == self._peak else tuple(cursor if cursor[0] else cursor[-3:]),
            zoom=() if np.allclose(zoom, self.whole_field(), atol=1e-3) else zoom,
            cut=None if self.cut.active == self._usual_cut else self.cut.active,
        )


def _buttons(labels: list[str], active: int, css: str = "") -> models.RadioButtonGroup:
    sheet = models.InlineStyleSheet(css=asset("widgets.css") + css)
    return models.RadioButtonGroup(labels=labels, active=active, margin=0, stylesheets=[sheet])
