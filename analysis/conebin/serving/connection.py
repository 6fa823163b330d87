"""When and where a page may be changed, which differs between a server and a notebook."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param
from bokeh.document import Document
from panel.io.state import set_curdoc
from panel.reactive import ReactiveHTML

from conebin.views.style import asset

Call = Callable[[], None]

_LONGEST_LOAD_MS = 300_000  # A page's token lasts no longer.


def call_when_shown(call: Call, layout: pn.Column) -> None:
    """Wait until a browser has drawn `layout`. Panel drops changes that are made before then."""
    if _served_document():
        pn.state.onload(call)
    else:
        layout.insert(0, OnShown(call))


def keep_until_loaded(document: Document) -> None:
    """Keep a new session for a page that is slow to connect, as on a busy machine.

    Bokeh would drop it within seconds, and give the page another, which never draws and whose
    style sheets point at a CDN.
    """
    kept: list[Any] = []

    def keep() -> None:
        kept.append(document.session_context.session)
        kept[0].block_expiration()

    def let_go() -> None:
        while kept:
            kept.pop().unblock_expiration()

    document.add_next_tick_callback(keep)
    document.add_timeout_callback(let_go, _LONGEST_LOAD_MS)
    pn.state.onload(let_go)


def poster() -> Callable[[Call], object]:
    """A way for a worker thread to have calls made, in order, on the thread that owns the page."""
    if (document := _served_document()) is not None:
        return _session_poster(document)
    try:
        return asyncio.get_running_loop().call_soon_threadsafe
    except RuntimeError:  # a script, where no page is live
        return lambda call: call()


def _session_poster(document: Document) -> Callable[[Call], object]:
    # Bokeh may open a session on another thread than that of its loop.
    session = document.session_context
    loop = session.server_context.application_context.io_loop

    async def in_session(call: Call, _: Document) -> None:
        with set_curdoc(document), pn.io.hold(document):
            call()

    return lambda call: loop.add_callback(session.with_locked_document, partial(in_session, call))


def _served_document() -> Document | None:
    document = pn.state.curdoc
    return document if document is not None and document.session_context is not None else None


class OnShown(ReactiveHTML):
    """A notebook has no event for a drawn output, so this reports that.

    Only the first drawing is live. After a reload, JupyterLab draws the output as it was first
    sent, and the kernel's changes no longer fit it. Such a drawing is locked, and says so.
    """

    drawing = param.Integer()
    adopted = param.Integer()

    _template = """
        <p id="notice" class="alert" role="alert" hidden="hidden">The kernel has not answered this \
dashboard. After a page reload or a restart of the kernel, rerun the cell.</p>
    """
    _scripts: ClassVar = {"render": asset("shown.js", __package__), "adopted": "state.check()"}
    _stylesheets: ClassVar = [asset("text.css")]

    def __init__(self, call: Call) -> None:
        super().__init__(sizing_mode="stretch_width", margin=0)
        self._call = call

    @param.depends("drawing", watch=True)
    def _adopt(self) -> None:
        if not self.adopted:
            self.adopted = self.drawing
            self._call()
