"""When and where a page may be changed, which differs between a server and a notebook."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import panel as pn
import param
from bokeh.document import Document
from panel.io.state import set_curdoc
from panel.reactive import ReactiveHTML

Call = Callable[[], None]


def call_when_shown(call: Call, layout: pn.Column) -> None:
    """Wait until a browser has drawn `layout`. Panel drops changes that are made before then."""
    if _served_document():
        pn.state.onload(call)
    else:
        layout.append(OnShown(call))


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
    """A notebook has no event for a drawn output, so this draws nothing and reports that."""

    is_shown = param.Boolean()

    _template = '<span id="nothing"></span>'
    _scripts: ClassVar = {
        "render": """
            setTimeout(() => { data.is_shown = true })
            // JupyterLab keeps Enter from a field, which then reports only when it loses focus.
            view.root.el.addEventListener("keyup", (event) => {
              if (event.key == "Enter") event.composedPath()[0].blur()
            })
        """
    }

    def __init__(self, call: Call) -> None:
        super().__init__(height=0, margin=0)
        self.param.watch(lambda _: call(), "is_shown")
