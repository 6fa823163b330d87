"""The tabs that show a result. Each draws only while it is open."""

import asyncio
from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr
from bokeh.models import UIElement

from conebin.grids.domain import Domain
from conebin.serving.analysis import Snapshot
from conebin.serving.measure_tab import OnPick, SourceButtons
from conebin.serving.notices import explain
from conebin.serving.parts import Text, column, plots_pane
from conebin.views import markup
from conebin.views.comparison.comparison import Comparison
from conebin.views.comparison.view import View
from conebin.views.style import html_block, stack


class CompareTab:
    def __init__(self, view: View, on_view_change: Callable[[], None], on_pick: OnPick) -> None:
        self.view, self._on_view_change, self._on_pick = view, on_view_change, on_pick
        self._sources = SourceButtons(on_pick)
        self._comparison: Comparison | None = None
        self._domain: Domain | None = None
        self._pane, self._notices = plots_pane(), Text()
        self.layout = column(self._pane, self._notices)

    def start_from(self, view: View) -> None:
        """Draw the next images anew, in this view."""
        self.view, self._comparison, self._domain = view, None, None

    def keep_view_for(self, images: xr.Dataset) -> None:
        """Drop what of the view has no meaning in `images`, whichever tab is open."""
        domain = Domain.from_dataset(images)
        is_new = self._domain not in (None, domain)
        self._domain = domain
        if is_new:
            self._comparison = None
        self.view = View(self.view.scale) if is_new else self.view.within(images)

    def show(self, snapshot: Snapshot) -> None:
        images, methods = snapshot.images, snapshot.methods
        if self._comparison and self._comparison.can_show(images, methods):
            self._comparison.show(images)
            self._sources.show(snapshot)
            pn.io.push_notebook(self._pane)
        else:
            self._sources = SourceButtons(self._on_pick)
            self._sources.show(snapshot)
            self._comparison = Comparison(
                images, methods, self.view, below_sources=[self._sources.model]
            )
            self._comparison.controls.on_change(self._view_changed)
            self._pane.object = self._comparison.layout
        remarks = [notice.text for notice in snapshot.notices if not notice.is_warning]
        self._notices.write(markup.folded("What conebin chose", remarks))

    def _view_changed(self, view: View) -> None:
        self.view = view
        self._on_view_change()


class Charts:
    """A pane whose plots are made on another thread, so that the server stays responsive."""

    def __init__(self) -> None:
        self.pane = plots_pane()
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
        self._plots = Charts()
        self._shown: xr.Dataset | None = None
        self.layout = column(self._plots.pane)

    def show(self, snapshot: Snapshot) -> None:
        shown = snapshot.images if snapshot.used is None else snapshot.used
        if shown is not self._shown:
            self._shown = shown
            self._plots.draw(lambda charts: charts.events_view(snapshot))
