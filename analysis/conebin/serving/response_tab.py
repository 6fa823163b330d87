"""The Response tab: the sensitivity, and slices of the cube for one pixel."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import panel as pn
import xarray as xr
from bokeh import models
from markupsafe import Markup

from conebin.grids.domain import grid_of
from conebin.serving.analysis import Snapshot
from conebin.serving.parts import Text, column, plots_pane
from conebin.serving.tabs import Charts
from conebin.support.words import amount
from conebin.views import markup
from conebin.views.scene import response_place
from conebin.views.style import stack, tiles

_SHORT_NAMES = {"line": "emitted", "band": "measured"}
_GUIDE = markup.note(
    "Click the sensitivity to choose a pixel. The other plots show where its events fall. θ is the "
    "scattering angle, and w₁ = Δx/Δz and w₂ = Δy/Δz are the slopes of the line between an event's "
    "two hits, which is its cone's axis."
)


class ResponseTab:
    """`pixel` holds an index for each slider. It is empty until the visitor chooses."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.pixel: tuple[int, ...] = ()
        self._on_change = on_change
        self._shown: tuple[xr.Dataset | None, tuple[int, ...]] = (None, ())
        self._place: dict[str, int] = {}
        self._sliders: dict[str, models.Slider] = {}
        self._facts, self._controls, self._plots = Text(), plots_pane(), Charts()
        self.layout = column(self._facts, self._controls, self._plots.pane)

    def show(self, snapshot: Snapshot) -> None:
        response, images = snapshot.response, snapshot.images
        self._controls.visible = response is not None
        self._plots.pane.visible = response is not None or "sensitivity" in images
        if response is None:
            self._shown = (None, ())
            self._facts.write(markup.note(_without_cube(snapshot)))
            if "sensitivity" in images:
                self._plots.draw(lambda charts: charts.sensitivity_view(images))
        elif response is not self._shown[0] or self.pixel != self._shown[1]:
            self._facts.write(_facts(response) + _GUIDE)
            self._place = response_place(response)
            sizes = [response.sizes[dim] for dim in self._place]
            if len(self.pixel) == len(sizes) and all(map(_is_index, self.pixel, sizes)):
                self._place = dict(zip(self._place, self.pixel, strict=True))
            self._sliders = {
                dim: self._slider(response, dim) for dim in self._place if response.sizes[dim] > 1
            }
            self._controls.object = stack([tiles([*self._sliders.values()], 150)])
            self._draw(response)

    def _slider(self, response: xr.Dataset, dim: str) -> models.Slider:
        """Its steps rise in value, in whatever order the cube holds its lines."""
        axis = response[dim]
        order = _rising(axis)
        units = {"deg": "°", "keV": " keV"}.get(axis.attrs.get("units", ""), "")
        labels = [markup.number(value, ".4g") + units for value in axis.values[order].round(3)]
        slider = models.Slider(
            start=0,
            end=axis.size - 1,
            value=order.index(self._place[dim]),
            format=models.CustomJSTickFormatter(
                args={"labels": labels}, code="return labels[Math.round(tick)]"
            ),
            title=_SHORT_NAMES.get(dim) or axis.attrs.get("long_name", dim),
            stylesheets=[".bk-slider-title { white-space: normal; }"],
            css_classes=[dim],
            sizing_mode="stretch_width",
            margin=(8, 8, 4, 8),
        )
        slider.on_change(
            "value_throttled", lambda attr, old, new: self._choose(response, {dim: order[int(new)]})
        )
        return slider

    def _clicked(self, response: xr.Dataset, across: float, up: float) -> None:
        grid = grid_of(response)
        if (cell := grid.locate(grid.flat.positions(np.array([[across, up]])))[0]) >= 0:
            indices = map(int, np.unravel_index(cell, grid.shape))
            self._choose(response, dict(zip(grid.dims, indices, strict=True)))

    def _choose(self, response: xr.Dataset, changes: dict[str, int]) -> None:
        if response is not self._shown[0]:  # The plots of another result were still on screen.
            return
        self._place = self._place | changes
        self.pixel = tuple(self._place.values())
        for dim, slider in self._sliders.items():
            slider.value = _rising(response[dim]).index(self._place[dim])
        pn.io.push_notebook(self._controls)
        self._draw(response)
        self._on_change()

    def _draw(self, response: xr.Dataset) -> None:
        self._shown, place = (response, self.pixel), self._place
        on_click = partial(self._clicked, response)
        self._plots.draw(lambda charts: charts.response_view(response, place, on_click))


def _is_index(index: int, size: int) -> bool:
    return 0 <= index < size


def _rising(axis: xr.DataArray) -> list[int]:
    return list(map(int, np.argsort(axis.values)))


def _without_cube(snapshot: Snapshot) -> str:
    if not snapshot.commands:
        return "These images were saved without their response. Serve it beside them to see it."
    if "sensitivity" in snapshot.images:
        return "This response has no single cube to slice, so only its sensitivity is shown."
    return "The cone response comes from the events alone, so it has no cube and no effective area."


def _facts(response: xr.Dataset) -> Markup:
    effective = float(response["effective_events"].sum())
    facts = {
        "Method": str(response.attrs["method"]),
        "Line": ", ".join(f"{line:.1f}" for line in sorted(response.attrs["line"])) + " keV",
        "Cube": " × ".join(map(str, response["probability"].shape)),
        "Effective events": amount(effective) if effective < math.inf else "free of noise",
        "Largest effective area": f"{float(response['sensitivity'].max()):.3g} cm²",
    }
    return markup.facts(facts)
