"""The dashboard as a server's page, and as a notebook's output."""

from typing import Any

import panel as pn

from conebin.serving.catalogue import Catalogue, Served
from conebin.serving.connection import keep_until_loaded
from conebin.serving.dashboard import Dashboard
from conebin.views.still import unless_live
from conebin.views.style import asset


def serve_session(catalogue: Catalogue) -> pn.Column:
    """The page of the session that a Panel server is opening."""
    if (document := pn.state.curdoc) is not None:
        document.template = asset("dashboard.html", __package__)
        if document.session_context:
            keep_until_loaded(document)
    dashboard = Dashboard(catalogue, pn.state.location.search if pn.state.location else None)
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
        bundle = super()._repr_mimebundle_(include, exclude)
        if bundle and "text/html" in bundle[0]:
            bundle[0]["text/html"] += unless_live("The dashboard needs a kernel. Run this cell.")
        return bundle

    def __repr__(self) -> str:
        return "<conebin dashboard>"

    __str__ = __repr__
