"""Panel components in the dashboard's style."""

import time
from collections.abc import Callable
from typing import Any, ClassVar

import panel as pn
import param
from markupsafe import Markup
from panel.reactive import ReactiveHTML

from conebin.views.style import asset


class Text(ReactiveHTML):
    """HTML that takes only Markup, so that a plain string can never become a tag.

    Panel's own pane fetches style sheets from the internet when it is updated in a notebook.
    """

    content = param.Dict()

    _template = '<div id="block"></div>'
    _scripts: ClassVar = {
        "render": "self.content()",
        "content": "block.innerHTML = data.content.html",
    }
    _stylesheets: ClassVar = [
        asset("text.css"),
        ".caption { margin: 0 0 10px; }",
        "a { color: #0b62a4; white-space: nowrap; }",
    ]

    def __init__(self, html: Markup | None = None, **options: Any) -> None:
        super().__init__(**{"sizing_mode": "stretch_width", "margin": 0} | options)
        self.write(html or Markup())

    def write(self, html: Markup) -> None:
        self.param.update(content={"html": str(Markup.escape(html))}, visible=bool(html))


class Alert(ReactiveHTML):
    """What went wrong, in sight however the page is scrolled, and also at the field at fault."""

    mistake = param.Dict()

    _template = """
        <div id="banner" class="banner">
          <p id="reason" role="alert"></p>
          <button id="dismiss" aria-label="Dismiss" onclick="${script('hide')}">×</button>
        </div>
    """
    _scripts: ClassVar = {
        "render": """
            self.mistake()
            data.document.config.notify_connection_status = false
            data.document.on_event("connection_lost", () => {
              const text = "The connection to the server is lost. Reload the page once it is back."
              data.setv({mistake: {text}}, {sync: false})
            })
        """,
        "mistake": asset("alert.js", __package__),
        "hide": "banner.hidden = true",
    }
    _stylesheets: ClassVar = [asset("alert.css", __package__)]

    def __init__(self) -> None:
        super().__init__(sizing_mode="stretch_width", margin=0, mistake={"text": ""})

    def write(self, text: str, field: str | None = None) -> None:
        # The time makes a mistake that was dismissed, and is made again, count as a change.
        self.mistake = {"text": text, "field": field, "time": time.monotonic() if text else 0}


class Status(ReactiveHTML):
    """How the run is going: a progress bar, and a button that cancels it or starts it again.

    It updates its own elements, as Panel's widgets would lay out the page for each report.
    """

    report = param.Dict()

    _template = """
        <p id="line" role="status"></p>
        <progress id="bar"></progress>
        <button id="action" onclick="${_pressed}"></button>
    """
    _scripts: ClassVar = {
        "render": """
            self.report()
            data.document.on_event("connection_lost", () => {
              line.textContent = "Connection lost"
              bar.hidden = action.hidden = true
            })
        """,
        "report": """
            const {text, share, is_running} = data.report
            line.textContent = text
            Object.assign(bar, {value: share ?? 0, hidden: share == null})
            action.textContent = is_running ? "Cancel" : "Run"
            action.classList.toggle("busy", is_running)
        """,
    }
    _stylesheets: ClassVar = [asset("status.css", __package__)]

    def __init__(self, on_cancel: Callable[[], None], on_run: Callable[[], None]) -> None:
        super().__init__(sizing_mode="stretch_width", margin=0, align="center")
        self._on_cancel, self._on_run = on_cancel, on_run
        self._started = time.monotonic()
        self.show_idle("Starting")

    @property
    def is_running(self) -> bool:
        return bool(self.report["is_running"])

    def show_start(self) -> None:
        self._started = time.monotonic()
        self.show_progress("Starting", None)

    def show_progress(self, description: str, share: float | None) -> None:
        self.report = {"text": f"{description}…", "share": share, "is_running": True}

    def show_done(self) -> None:
        self.show_idle(f"Done in {time.monotonic() - self._started:.1f} s")

    def show_idle(self, text: str) -> None:
        self.report = {"text": text, "share": None, "is_running": False}

    def _pressed(self, _: Any) -> None:
        (self._on_cancel if self.is_running else self._on_run)()


def styled(widget_type: Any, **options: Any) -> Any:
    """A widget as wide as its column."""
    options = {"sizing_mode": "stretch_width", "margin": (4, 0)} | options
    return widget_type(stylesheets=[asset("widgets.css")], **options)


def compact(widget_type: Any, *css_classes: str, **options: Any) -> Any:
    """A widget that is no wider than it needs to be."""
    return styled(widget_type, css_classes=list(css_classes), sizing_mode=None, **options)


def wrapping_row(*children: Any) -> pn.Row:
    styles = {"flex-wrap": "wrap", "gap": "0 10px", "align-items": "center"}
    return pn.Row(*children, sizing_mode="stretch_width", min_width=0, styles=styles)


def tiled(*children: Any) -> pn.Column:
    """As many in a row as fit."""
    css = ":host { display: grid !important; gap: 0 10px; align-items: start; "
    css += "grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }"
    return pn.Column(*children, sizing_mode="stretch_width", stylesheets=[css])


def plots_pane() -> pn.pane.Bokeh:
    return pn.pane.Bokeh(sizing_mode="stretch_width", margin=0)


def column(*children: Any) -> pn.Column:
    return pn.Column(*children, sizing_mode="stretch_width")


def pair(left: Any, right: Any) -> pn.Row:
    return pn.Row(left, right, sizing_mode="stretch_width", styles={"gap": "8px"})
