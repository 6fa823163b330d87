"""The Download tab: files of the result on screen, and the commands that remake it."""

import asyncio
import base64
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import panel as pn
import param
from markupsafe import Markup
from panel.reactive import ReactiveHTML

from conebin.errors import InputError
from conebin.views import markup
from conebin.views.comparison.comparison import View
from conebin.views.dashboard import limits
from conebin.views.dashboard.analysis import Outcome
from conebin.views.dashboard.parts import Text, button, wrapping_row
from conebin.views.page import page_html

FILES = {
    "Images": {
        "FITS": "images.fits",
        "NetCDF": "images.nc",
        "CSV": "images.csv",
        "Parquet": "images.parquet",
    },
    "Figure": {
        "PDF": "figure.pdf",
        "SVG": "figure.svg",
        "PNG": "figure.png",
        "Interactive page": "figure.html",
    },
    "Events used": {
        "MEGAlib .tra": "events.tra.gz",
        "CSV": "events.csv",
        "Parquet": "events.parquet",
        "NetCDF": "events.nc",
    },
}

# Neither matplotlib nor HDF5 may write on two threads at once.
_one_export = threading.Lock()


def export(outcome: Outcome, view: View, name: str) -> bytes:
    """The content of the file that FILES calls `name`."""
    from conebin.exports.save import save

    if name.endswith(".html"):
        return page_html(outcome.images, outcome.title, view).encode()
    dataset = outcome.used if name.startswith("events") else outcome.images
    if dataset is None:
        raise InputError("These images were saved without their events.")
    if (count := dataset.sizes.get("event", 0)) > limits.MAX_DOWNLOAD_EVENTS:
        raise InputError(
            f"These are {count:,} events, and a download holds up to "
            f"{limits.MAX_DOWNLOAD_EVENTS:,}. Use fewer, or run conebin convert."
        )
    with _one_export, tempfile.TemporaryDirectory(prefix="conebin-download-") as folder:
        save(dataset, Path(folder, name))
        return Path(folder, name).read_bytes()


class Delivery(ReactiveHTML):
    """Hands `file` to the browser to save. Panel's own button cannot report a refusal."""

    file = param.Dict()

    _template = '<a id="link" hidden></a>'
    _scripts: ClassVar = {
        "file": """
            if (!data.file) return
            const bytes = Uint8Array.from(atob(data.file.content), (char) => char.charCodeAt(0))
            URL.revokeObjectURL(link.href)
            link.href = URL.createObjectURL(new Blob([bytes], {type: "application/octet-stream"}))
            link.download = data.file.name
            link.click()
        """
    }


class DownloadTab:
    def __init__(
        self, on_screen: Callable[[], tuple[Outcome, View]], on_error: Callable[[str], None]
    ) -> None:
        self._on_screen, self._on_error = on_screen, on_error
        self._delivery = Delivery(height=0, margin=0)
        self._delivered = 0
        self._commands = Text()
        self._groups = {
            title: pn.Column(
                Text(markup.heading(title)),
                wrapping_row(*(self._button(*choice) for choice in choices.items())),
                sizing_mode="stretch_width",
            )
            for title, choices in FILES.items()
        }
        self.layout = pn.Column(
            *self._groups.values(), self._commands, self._delivery, sizing_mode="stretch_width"
        )

    def show(self, outcome: Outcome) -> None:
        self._groups["Events used"].visible = outcome.used is not None
        self._commands.show(
            markup.heading("Reproduce", "These commands give the same images.")
            + Markup("<pre>{}</pre>").format(outcome.commands)
            + markup.note("The page's address holds the settings and the view, but no upload.")
        )

    def _button(self, label: str, name: str) -> pn.widgets.Button:
        widget = button(label, css_classes=[name.replace(".", "-")])
        widget.on_click(partial(self._deliver, widget, name))
        return widget

    async def _deliver(self, widget: pn.widgets.Button, name: str, _: Any) -> None:
        if widget.disabled:
            return
        widget.disabled = True
        try:
            content = await asyncio.to_thread(export, *self._on_screen(), name)
            self._delivered += 1
            encoded = base64.b64encode(content).decode()
            self._delivery.file = {"name": name, "content": encoded, "serial": self._delivered}
        except InputError as error:
            self._on_error(str(error))
        finally:
            widget.disabled = False
