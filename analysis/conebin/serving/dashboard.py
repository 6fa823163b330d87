"""One visitor's dashboard: the controls, the run that they start, and the tabs that show it."""

from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
from markupsafe import Markup

from conebin.serving import form
from conebin.serving.analysis import Snapshot, VisitorPipeline
from conebin.serving.catalogue import Catalogue
from conebin.serving.connection import call_when_shown, poster
from conebin.serving.controls import Controls
from conebin.serving.downloads import DownloadTab
from conebin.serving.history import History
from conebin.serving.measure_tab import MeasureTab
from conebin.serving.notices import explain
from conebin.serving.parts import Alert, Status, Text, compact
from conebin.serving.response_tab import ResponseTab
from conebin.serving.runner import Runner
from conebin.serving.tabs import CompareTab, EventsTab
from conebin.views import markup
from conebin.views.style import asset

_EMPTY = Markup('<p class="empty">The images will appear here.</p>')
_LOG_OUT = Markup('<a href="./logout">Log out</a>')


class Dashboard:
    """`query` is that of the browser's address, where the dashboard has the page to itself."""

    def __init__(self, catalogue: Catalogue, query: str | None = None) -> None:
        self._catalogue = catalogue
        files = catalogue.names("events", "images")  # The first is opened, or else a sky simulated.
        self._defaults = form.checked_form(**{"source": "open", "file": files[0]} if files else {})
        address, self._complaints = form.from_query(query or "", self._defaults)
        self._asked = address.form
        self._pipeline = VisitorPipeline()
        self._runner = Runner(self, poster())
        self._shown: Snapshot | None = None
        self._complete: Snapshot | None = None

        self._controls = Controls(catalogue, address.form, self.run, self._show_error)
        self._complaints += self._controls.complaints
        self._history = None if query is None else History(self._revisit)
        self._status = Status(self.cancel, self.run)
        self._alert, self._heading = Alert(), Text(_EMPTY)
        self._compare = CompareTab(address.view, self._keep_address, self._measure_at)
        self._response = ResponseTab(self._keep_address)
        self._response.pixel = address.pixel
        download = DownloadTab(lambda: self._compare.view, self._show_error)
        measure = MeasureTab(self._controls.measuring, self._measure_at)
        tabs: list[Any] = [self._compare, EventsTab(), self._response, measure, download]
        self._tabs = dict(zip(form.TABS, tabs, strict=True))
        titles = {name.capitalize(): name for name in form.TABS}
        self._tab = compact(
            pn.widgets.RadioButtonGroup, "tabs", options=titles, value=address.tab, margin=0
        )
        self._tab.param.watch(self._tab_changed, "value")
        self.layout = self._arrange()
        for tab in tabs:
            tab.layout.visible = False

    def run(self) -> None:
        """Start on the present settings, in place of any run under way."""
        self._runner.cancel()
        self._alert.write("\n".join(self._complaints))
        self._complaints = []
        try:
            request = self._controls.request(wants_measurement=self._tab.value == "measure")
        except form.FieldError as error:
            self._alert.write(explain(error), error.name)
            self._stop("Failed")
            return
        self._asked = request.form
        self._keep_address()
        if missing := request.missing_upload:
            self._stop(f"Choose {missing}")
            return
        self._status.show_start()
        self._runner.start(partial(self._pipeline.snapshots, request))

    def cancel(self) -> None:
        self._stop("Cancelled")

    def close(self) -> None:
        """Stop the work and delete the uploads."""
        self._runner.cancel()
        self._pipeline, self._shown, self._complete = VisitorPipeline(), None, None
        self._controls.delete_uploads()

    def show_progress(self, description: str, share: float | None) -> None:
        self._status.show_progress(description, share)

    def show_result(self, result: Snapshot | None) -> None:
        self._shown = result
        if result is None:
            self._heading.write(_EMPTY)
        else:
            warnings = (markup.alert(each.text) for each in result.notices if each.is_warning)
            data, dot, settings = result.caption.partition(" · ")
            caption = Markup('<p class="caption"><b>{}</b>{}{}</p>').format(data, dot, settings)
            self._heading.write(caption + Markup().join(warnings))
            self._compare.keep_view_for(result.images)
        self._show_tab()

    def show_end(self, error: str | None) -> None:
        if error is None:
            self._complete = self._shown
            self._status.show_done()
        else:
            self._show_error(error)
            self._stop("Failed")

    def _stop(self, why: str) -> None:
        """End the run, and show the last complete result, or else what has been solved."""
        self._runner.cancel()
        if self._complete is not None:
            why += "; showing the last result"
            if self._shown is not self._complete:
                self.show_result(self._complete)
        elif self._shown is not None:
            why += "; the result is incomplete"
            solved = tuple(self._shown.images["method"].values.tolist())
            self.show_result(replace(self._shown, methods=solved))
        self._status.show_idle(why)

    def _revisit(self, query: str) -> None:
        """Show what an earlier or later address did."""
        address, self._complaints = form.from_query(query, self._defaults)
        self._runner.cancel()
        is_at_hand = self._complete is not None and self._complete.form == address.form
        self._asked, self._shown, self._response.pixel = address.form, None, address.pixel
        self._complaints += self._controls.fill(address.form)
        if address.view != self._compare.view or not is_at_hand:
            self._compare.start_from(address.view)
        self._complete = self._complete if is_at_hand else None
        self._tab.value = address.tab
        self.show_result(self._complete)
        self.run()

    def _tab_changed(self, _: Any) -> None:
        self._show_tab()
        if self._tab.value == "measure" and (self._status.is_running or self._shown):
            self._return_to_shown()
            self.run()

    def _measure_at(self, place: tuple[float, ...]) -> None:
        self._return_to_shown()
        self._controls.measure_at(place)
        if self._tab.value == "measure":
            self.run()
        self._tab.value = "measure"

    def _return_to_shown(self) -> None:
        """After a run that was cancelled or failed, the fields differ from the result on screen."""
        if self._shown and not self._status.is_running and self._asked != self._shown.form:
            self._controls.fill(self._shown.form)
            self._asked = self._shown.form

    def _show_error(self, message: str) -> None:
        self._alert.write(self._catalogue.without_paths(message))

    def _show_tab(self) -> None:
        for name, tab in self._tabs.items():
            tab.layout.visible = self._shown is not None and name == self._tab.value
        self._keep_address()
        if self._shown is None:
            return
        try:
            self._tabs[self._tab.value].show(self._shown)
        except Exception as error:
            self._show_error(explain(error))

    def _keep_address(self) -> None:
        """The address gives what is on screen, whatever has been asked for since."""
        if self._history is not None:
            settings = self._asked if self._shown is None else self._shown.form
            address = form.Address(
                settings, self._compare.view, self._tab.value, self._response.pixel
            )
            self._history.write(form.to_query(address, self._defaults))

    def _arrange(self) -> pn.Column:
        def part(layout: Any, name: str, *children: Any) -> Any:
            sheets = [asset("dashboard.css", __package__)]
            return layout(
                *children, css_classes=[name], stylesheets=sheets, sizing_mode="stretch_width"
            )

        settings = part(pn.Column, "settings", *self._controls.layout)
        toggle = compact(pn.widgets.Toggle, "settings-toggle", label="Settings", align="center")
        toggle.param.watch(
            lambda event: settings.param.update(css_classes=["settings", *["open"] * event.new]),
            "value",
        )
        toggle.value = self._asked["source"] == "upload"
        brand = Text(Markup('<p class="brand">conebin</p>'), sizing_mode=None)
        status = part(pn.Row, "status", toggle, self._status)
        if pn.state.user:
            status.append(Text(_LOG_OUT, sizing_mode=None, align="center"))
        header = part(pn.Row, "header", brand, self._tab, status)
        tabs = (tab.layout for tab in self._tabs.values())
        main = part(pn.Column, "main", self._heading, *tabs)
        body = part(pn.Column, "body", settings, main)
        unseen = [] if self._history is None else [self._history]
        page = part(pn.Column, "dashboard", header, self._alert, body, *unseen)
        call_when_shown(self.run, page)
        return page
