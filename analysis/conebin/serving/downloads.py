"""The Download tab: files of the result on screen, and the commands that remake it."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
from markupsafe import Markup

from conebin.serving.analysis import Snapshot
from conebin.serving.delivery import Delivery
from conebin.serving.files import NAMES, SCRIPT, file_content, script
from conebin.serving.notices import explain
from conebin.serving.parts import Text, button, column, wrapping_row
from conebin.views import markup
from conebin.views.comparison.view import View

_HEADINGS = {
    "figure": ("Figure", "With the scale, zoom and profile on screen. The page works offline."),
    "images": ("Images", "FITS has world coordinates. Zarr and NetCDF keep everything."),
    "sources": ("Source list", ""),
    "events": ("Events used", ""),
}


class DownloadTab:
    def __init__(self, view: Callable[[], View], on_error: Callable[[str], None]) -> None:
        self._view, self._on_error = view, on_error
        self._snapshot: Snapshot | None = None
        self._delivery, self._commands = Delivery(), Text()
        self._groups = {
            content: column(
                Text(markup.heading(*_HEADINGS[content])), wrapping_row(*map(self._button, names))
            )
            for content, names in NAMES.items()
        }
        self.layout = column(
            *self._groups.values(), self._commands, self._button(SCRIPT), self._delivery
        )

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._groups["sources"].visible = "source_counts" in snapshot.images
        self._groups["events"].visible = snapshot.used is not None
        remark = (
            "Run these beside the input files for the same images and figure. The page's address "
            "also holds the settings and the view, but no upload."
        )
        commands = Markup("<pre>{}</pre>").format(script(snapshot, self._view()))
        self._commands.write(markup.heading("Reproduce", remark) + commands)

    def _button(self, name: str) -> pn.widgets.Button:
        widget = button(name)
        widget.on_click(partial(self._deliver, widget, name))
        return widget

    async def _deliver(self, widget: pn.widgets.Button, name: str, _: Any) -> None:
        if widget.disabled or self._snapshot is None:
            return
        widget.disabled = True
        try:
            content = await asyncio.to_thread(file_content, self._snapshot, self._view(), name)
            self._delivery.send(name, content)
        except Exception as error:
            self._on_error(explain(error))
        finally:
            widget.disabled = False
