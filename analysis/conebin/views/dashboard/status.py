"""How the run is going: a progress bar, and a button that cancels it or starts it again."""

import time
from collections.abc import Callable

import panel as pn
from markupsafe import Markup

from conebin.views.dashboard.parts import Text, button
from conebin.views.style import asset


class Status:
    def __init__(self, on_cancel: Callable[[], None], on_run: Callable[[], None]) -> None:
        self._line = Text(align="center")
        self._cancel, self._run = button("Cancel", width=70), button("Run", width=70)
        self._cancel.on_click(lambda _: on_cancel())
        self._run.on_click(lambda _: on_run())
        self._started = time.monotonic()
        self.layout = pn.Row(
            self._line,
            self._cancel,
            self._run,
            css_classes=["status"],
            stylesheets=[asset("dashboard.css")],
        )
        self.show_idle("Starting")

    def show_start(self) -> None:
        self._started = time.monotonic()
        self.show_progress("Starting", None)

    def show_progress(self, description: str, share: float | None) -> None:
        value = Markup(' value="{:.3f}"').format(share) if share is not None else ""
        self._show(Markup("{}<progress{}></progress>").format(description, value), is_running=True)

    def show_done(self) -> None:
        self.show_idle(f"Done in {time.monotonic() - self._started:.1f} s")

    def show_idle(self, text: str) -> None:
        self._show(text, is_running=False)

    def _show(self, content: str, *, is_running: bool) -> None:
        self._line.show(Markup('<p class="progress" role="status">{}</p>').format(content))
        self._cancel.visible, self._run.visible = is_running, not is_running
