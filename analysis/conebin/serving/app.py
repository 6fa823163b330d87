"""One visitor's dashboard: the controls, the run that they start, and the tabs that show it."""

from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
from markupsafe import Markup

from conebin.serving import form
from conebin.serving.analysis import Snapshot, VisitorPipeline
from conebin.serving.catalogue import Catalogue, Served
from conebin.serving.connection import call_when_shown, poster
from conebin.serving.controls import Controls
from conebin.serving.downloads import DownloadTab
from conebin.serving.notices import explain
from conebin.serving.parts import Status, Text, compact
from conebin.serving.request import Request
from conebin.serving.runner import Runner
from conebin.serving.tabs import CompareTab, EventsTab, ResponseTab
from conebin.support.errors import InputError
from conebin.views import markup
from conebin.views.style import asset


class Dashboard:
    """`location` is the browser's address, where the dashboard has the page to itself."""

    def __init__(self, catalogue: Catalogue, location: Any = None) -> None:
        self._catalogue, self._location = catalogue, location
        files = catalogue.names("events", "images")  # The first is opened, or else a sky simulated.
        self._defaults = form.checked_form(**{"source": "open", "file": files[0]} if files else {})
        query = location.search if location else ""
        address, self._complaints = form.from_query(query, self._defaults)
        self._form = address.form
        self._pipeline = VisitorPipeline()
        self._runner = Runner(self, poster())
        self._snapshot: Snapshot | None = None

        self._controls = Controls(catalogue, address.form, self.run, self._show_error)
        self._complaints += self._controls.complaints
        self._status = Status(self.cancel, self.run)
        self._error, self._warnings = Text(), Text()
        self._compare = CompareTab(address.view, self._keep_address)
        download = DownloadTab(lambda: self._compare.view, self._show_error)
        tabs: list[Any] = [self._compare, EventsTab(), ResponseTab(), download]
        self._tabs = dict(zip(form.TABS, tabs, strict=True))
        titles = {name.capitalize(): name for name in form.TABS}
        self._tab = compact(
            pn.widgets.RadioButtonGroup, "tabs", options=titles, value=address.tab, margin=0
        )
        self._tab.param.watch(self._tab_changed, "value")
        self._empty = Text(Markup('<p class="empty">The images will appear here.</p>'))
        self.layout = self._arrange()
        self._show_tab()

    def run(self) -> None:
        """Start on the present settings, in place of any run under way."""
        self._runner.cancel()
        self._error.write(Markup().join(map(markup.alert, self._complaints)))
        self._complaints = []
        try:
            self._form = self._controls.form()
        except InputError as error:
            self.show_end(explain(error))
            return
        self._keep_address()
        uploads = (upload.batch for upload in self._controls.uploads)
        request = Request(self._form, self._catalogue, *uploads)
        if missing := request.missing_upload:
            self._status.show_idle(f"Choose {missing}")
            return
        self._status.show_start()
        self._runner.start(partial(self._pipeline.snapshots, request))

    def cancel(self) -> None:
        self._runner.cancel()
        self._status.show_idle("Cancelled")

    def close(self) -> None:
        """Stop the work and delete the uploads."""
        self._runner.cancel()
        self._pipeline, self._snapshot = VisitorPipeline(), None
        for upload in self._controls.uploads:
            upload.clear()

    def show_progress(self, description: str, share: float | None) -> None:
        self._status.show_progress(description, share)

    def show_result(self, result: Snapshot) -> None:
        notices = [
            each._replace(text=form.for_visitors(self._catalogue.without_paths(each.text)))
            for each in result.notices
        ]
        self._snapshot = replace(result, notices=tuple(notices))
        warnings = (notice.text for notice in notices if notice.is_warning)
        self._warnings.write(Markup().join(map(markup.alert, warnings)))
        self._compare.keep_view_for(result.images)
        self._show_tab()

    def show_end(self, error: str | None) -> None:
        if error is None:
            self._status.show_done()
        else:
            self._show_error(error)
            self._status.show_idle(
                "Failed; showing the last result" if self._snapshot else "Failed"
            )

    def _show_error(self, message: str) -> None:
        self._error.write(markup.alert(self._catalogue.without_paths(message), error=True))

    def _tab_changed(self, _: Any) -> None:
        self._show_tab()
        self._keep_address()

    def _show_tab(self) -> None:
        self._empty.visible = self._snapshot is None
        for name, tab in self._tabs.items():
            tab.layout.visible = self._snapshot is not None and name == self._tab.value
        if self._snapshot is None:
            return
        try:
            self._tabs[self._tab.value].show(self._snapshot)
        except Exception as error:
            self._show_error(explain(error))

    def _keep_address(self) -> None:
        if self._location is not None:
            address = form.Address(self._form, self._compare.view, self._tab.value)
            self._location.search = form.to_query(address, self._defaults)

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
        toggle.value = self._form["source"] == "upload"
        brand = Text(Markup('<p class="brand">conebin</p>'), sizing_mode=None)
        status = part(pn.Row, "status", toggle, self._status)
        header = part(pn.Row, "header", brand, self._tab, status)
        tabs = (tab.layout for tab in self._tabs.values())
        main = part(pn.Column, "main", self._error, self._warnings, self._empty, *tabs)
        call_when_shown(self.run, main)
        return part(pn.Column, "dashboard", header, part(pn.Column, "body", settings, main))


def serve_session(catalogue: Catalogue) -> pn.Column:
    """The page of the session that a Panel server is opening."""
    dashboard = Dashboard(catalogue, pn.state.location)
    if (document := pn.state.curdoc) is not None:
        document.template = asset("dashboard.html", __package__)
    pn.state.on_session_destroyed(lambda session_context: dashboard.close())
    return dashboard.layout


def dashboard(*served: Served) -> pn.viewable.Viewer:
    """The dashboard of `conebin serve`, for a notebook. It needs the kernel to be running.

    Each argument is a dataset of events, images or a response, or the path of an event file, a
    store or a folder of them. With none, the dashboard simulates a sky. Angles are in degrees,
    lengths in mm and energies in keV. Work starts when it is shown.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(0, 0), events=500, seed=1)
    >>> page = cb.dashboard(events)
    >>> page  # as the last line of a cell  # doctest: +SKIP
    """
    return _Inline(Catalogue(served))


class _Inline(pn.viewable.Viewer):
    """Each showing is a dashboard of its own."""

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__()
        self._catalogue = catalogue

    def __panel__(self) -> pn.Column:
        return Dashboard(self._catalogue).layout

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        if hasattr(pn.config, "notebook_resources"):
            # Else Panel looks for its Jupyter extension, and shows an error under a hub's prefix.
            pn.config.notebook_resources = "cdn"
        pn.extension(inline=True)  # Panel's scripts go into the notebook, so none is fetched.
        return super()._repr_mimebundle_(include, exclude)

    def __repr__(self) -> str:
        return "<conebin dashboard>"

    __str__ = __repr__
