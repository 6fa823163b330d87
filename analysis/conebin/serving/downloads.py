"""The Download tab: files of the result on screen, and the commands that remake it."""

import asyncio
import base64
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param
from markupsafe import Markup
from panel.reactive import ReactiveHTML

from conebin.serving.analysis import Snapshot
from conebin.serving.files import (
    MEASUREMENTS,
    NAMES,
    PROBABILITY,
    SCRIPT,
    VOLUME,
    file_content,
    is_available,
    script,
)
from conebin.serving.notices import explain
from conebin.serving.parts import Text, column, compact, wrapping_row
from conebin.views import markup
from conebin.views.comparison.view import View
from conebin.views.style import asset

_HEADINGS = {
    "figure": ("Figure", "With the scale, zoom and profile on screen. The page works offline."),
    "images": ("Images", "FITS has world coordinates. Zarr and NetCDF keep everything."),
    "volume": ("Volume", "The first method's, as NIfTI for medical viewers."),
    "probability": ("Probability map", "Where the first source may be, as multi-order HEALPix."),
    "sources": ("Source list", ""),
    "measurement": ("Measurement", "The .pha archive holds the OGIP files, for XSPEC or 3ML."),
    "events": ("Events used", ""),
}
_GROUPS = NAMES | {"volume": [VOLUME], "probability": [PROBABILITY], "measurement": MEASUREMENTS}
_PIECE_BYTES = 2**20


class DownloadTab:
    def __init__(self, view: Callable[[], View], on_error: Callable[[str], None]) -> None:
        self._view, self._on_error = view, on_error
        self._snapshot: Snapshot | None = None
        self._delivery, self._commands = Delivery(), Text()
        self._groups = {
            content: column(
                Text(markup.heading(*heading)), wrapping_row(*map(self._button, _GROUPS[content]))
            )
            for content, heading in _HEADINGS.items()
        }
        self.layout = column(
            *self._groups.values(), self._commands, self._button(SCRIPT), self._delivery
        )

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        for content, group in self._groups.items():
            group.visible = is_available(snapshot, _GROUPS[content][0])
        remark = (
            "Run these beside the input files for the same images and figure. The page's address "
            "also holds the settings and the view, but no upload."
        )
        commands = Markup("<pre>{}</pre>").format(script(snapshot, self._view()))
        self._commands.write(markup.heading("Reproduce", remark) + commands)

    def _button(self, name: str) -> pn.widgets.Button:
        widget = compact(pn.widgets.Button, label=name)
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


class Delivery(ReactiveHTML):
    """Hands files to the browser: a `piece`, and the next once `received` has named that.

    Small pieces pass a proxy's limit on messages. Panel's own button sends a file whole, makes it
    on the server's one thread, and cannot report a refusal.
    """

    piece = param.Dict()
    received = param.Integer()

    _template = '<a id="link" hidden></a>'
    _scripts: ClassVar = {"piece": asset("delivery.js", __package__)}

    def __init__(self) -> None:
        super().__init__(height=0, margin=0)
        self._waiting: deque[tuple[str, memoryview, bool]] = deque()
        self._sent = 0

    def send(self, name: str, content: bytes) -> None:
        starts = range(0, max(1, len(content)), _PIECE_BYTES)
        self._waiting.extend(
            (name, memoryview(content)[start : start + _PIECE_BYTES], start == starts[-1])
            for start in starts
        )
        self._send_next()

    @param.depends("received", watch=True)
    def _send_next(self) -> None:
        if self._waiting and self.received == self._sent:
            name, content, is_last = self._waiting.popleft()
            self._sent += 1
            encoded = base64.b64encode(content).decode()
            self.piece = {"name": name, "content": encoded, "last": is_last, "serial": self._sent}
