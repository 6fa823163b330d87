"""How the run is going: a progress bar, and a button that cancels it or starts it again."""

import time
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.reactive import ReactiveHTML

from conebin.views.style import asset


class Status(ReactiveHTML):
    """It updates its own elements, as Panel's widgets would lay out the page for each report."""

    report = param.Dict()

    _template = """
        <p id="line" role="status"></p>
        <progress id="bar"></progress>
        <button id="action" onclick="${_pressed}"></button>
    """
    _scripts: ClassVar = {
        "render": "self.report()",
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
        (self._on_cancel if self.report["is_running"] else self._on_run)()
