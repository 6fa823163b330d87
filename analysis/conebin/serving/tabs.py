"""The tabs that show a result. Each draws only while it is open."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr
from bokeh.models import UIElement
from markupsafe import Markup

from conebin.grids.domain import Domain
from conebin.serving.analysis import Snapshot
from conebin.serving.notices import explain
from conebin.serving.parts import Text, column, compact, wrapping_row
from conebin.support.words import amount
from conebin.views import markup
from conebin.views.comparison.comparison import Comparison
from conebin.views.comparison.view import View
from conebin.views.scene import response_place
from conebin.views.style import html_block, stack


def _plots() -> pn.pane.Bokeh:
    return pn.pane.Bokeh(sizing_mode="stretch_width", margin=0)


class CompareTab:
    def __init__(self, view: View, on_view_change: Callable[[], None]) -> None:
        self.view, self._on_view_change = view, on_view_change
        self._comparison: Comparison | None = None
        self._domain: Domain | None = None
        self._pane, self._notices = _plots(), Text()
        self.layout = column(self._pane, self._notices)

    def keep_view_for(self, images: xr.Dataset) -> None:
        """Drop what of the view has no meaning in `images`, whichever tab is open."""
        domain = Domain.from_dataset(images)
        is_new = self._domain not in (None, domain)
        self._domain = domain
        self._view_changed(View(self.view.scale) if is_new else self.view.within(images))

    def show(self, snapshot: Snapshot) -> None:
        images, methods = snapshot.images, snapshot.methods
        if self._comparison and self._comparison.can_show(images, methods):
            self._comparison.show(images)
            pn.io.push_notebook(self._pane)
        else:
            self._comparison = Comparison(images, methods, self.view)
            self._comparison.controls.on_change(self._view_changed)
            self._pane.object = self._comparison.layout
        remarks = [notice.text for notice in snapshot.notices if not notice.is_warning]
        self._notices.write(markup.folded("What conebin chose", remarks))

    def _view_changed(self, view: View) -> None:
        self.view = view
        self._on_view_change()


class _Background:
    """A pane whose plots are made on another thread, so that the server stays responsive."""

    def __init__(self) -> None:
        self.pane = _plots()
        self._latest: object = None

    def draw(self, make: Callable[[Any], UIElement]) -> None:
        self._latest = make

        def made() -> UIElement:
            # HoloViews takes seconds to import, which the first page should not wait for.
            from conebin.serving import charts

            return make(charts)

        async def draw() -> None:
            if self.pane.object is None:
                self._show(html_block(str(markup.note("Drawing…"))))
            try:
                plots = await asyncio.to_thread(made)
            except Exception as error:
                plots = html_block(str(markup.alert(explain(error), error=True)))
            if self._latest is make:
                self._show(plots)

        pn.state.execute(draw)

    def _show(self, plots: UIElement) -> None:
        self.pane.object = stack([plots])


class EventsTab:
    def __init__(self) -> None:
        self._plots = _Background()
        self._shown: xr.Dataset | None = None
        self.layout = column(self._plots.pane)

    def show(self, snapshot: Snapshot) -> None:
        shown = snapshot.images if snapshot.used is None else snapshot.used
        if shown is not self._shown:
            self._shown = shown
            self._plots.draw(lambda charts: charts.events_view(snapshot))


class ResponseTab:
    """Sliders choose the pixel and the slice of the cube."""

    def __init__(self) -> None:
        self._response: xr.Dataset | None = None
        self._sliders: dict[str, pn.widgets.DiscreteSlider] = {}
        self._facts, self._controls, self._plots = Text(), wrapping_row(), _Background()
        self.layout = column(self._facts, self._controls, self._plots.pane)

    def show(self, snapshot: Snapshot) -> None:
        response = snapshot.response
        self._controls.visible = self._plots.pane.visible = response is not None
        if response is None:
            self._response = None
            self._facts.write(markup.note(_without_cube(snapshot)))
        elif response is not self._response:
            self._response = response
            self._facts.write(_response_facts(response))
            place = response_place(response)
            self._sliders = {dim: self._slider(response[dim], at) for dim, at in place.items()}
            self._controls.objects = list(self._sliders.values())
            self._draw()

    def _slider(self, axis: xr.DataArray, start: int) -> pn.widgets.DiscreteSlider:
        units = {"deg": "°", "keV": " keV"}.get(axis.attrs.get("units", ""), "")
        labels = [markup.number(value, ".4g") + units for value in axis.values.round(3)]
        steps = {label: index for index, label in enumerate(labels)}
        name = axis.attrs.get("long_name", axis.name)
        look = {"label": name, "width": 220, "margin": (10, 14, 4, 0)}
        slider = compact(
            pn.widgets.DiscreteSlider, str(axis.name), options=steps, value=start, **look
        )
        slider.param.watch(self._draw, "value_throttled")
        return slider

    def _draw(self, _: Any = None) -> None:
        response, place = self._response, {dim: each.value for dim, each in self._sliders.items()}
        self._plots.draw(lambda charts: charts.response_view(response, place))


def _without_cube(snapshot: Snapshot) -> str:
    if snapshot.used is None:
        return "These images were saved without their response. Serve it beside them to see it."
    return (
        "The cone response comes from the events alone, so there is no cube and no effective "
        f"area to show. Its fitted ARM is {snapshot.images.attrs['arm_fwhm']:.2f}° wide."
    )


def _response_facts(response: xr.Dataset) -> Markup:
    effective = float(response["effective_events"].sum())
    facts = {
        "Method": str(response.attrs["method"]),
        "Line": ", ".join(f"{line:.1f}" for line in response.attrs["line"]) + " keV",
        "Cube": " × ".join(map(str, response["probability"].shape)),
        "Effective events": amount(effective) if effective < math.inf else "free of noise",
        "Largest effective area": f"{float(response['sensitivity'].max()):.3g} cm²",
    }
    return markup.facts(facts)
