"""The comparison as one HTML file that needs no server and no network."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template

import xarray as xr
from bokeh.core.json_encoder import serialize_json
from bokeh.document import Document
from bokeh.models import UIElement
from bokeh.resources import Resources

from conebin.grids.regrid import on_whole_grid
from conebin.support.schema import require_kind
from conebin.views.comparison.comparison import Comparison
from conebin.views.comparison.view import View
from conebin.views.scene import Scene
from conebin.views.style import asset


class Page:
    """`methods` may name some that `images` lacks so far."""

    def __init__(
        self, images: xr.Dataset, methods: Sequence[str] = (), view: View | None = None
    ) -> None:
        self._comparison, self._peak = Comparison(images, methods, view), Scene(images).peak

    def update(self, images: xr.Dataset) -> bool:
        """Show later images of the same run, unless they need a page of their own."""
        if fits := self._comparison.can_show(images, ()) and Scene(images).peak == self._peak:
            self._comparison.show(images)
        return fits

    def html(self, heading: str = "") -> str:
        return as_page(self._comparison.layout, heading)


def as_page(root: UIElement, heading: str) -> str:
    """The page's text, with the data and Bokeh's scripts inside it."""
    scripts = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn")
    return Template(asset("page.html")).substitute(
        title=escape(f"{heading} · conebin" if heading else "conebin"),
        heading=f"<h1><span>conebin</span> {escape(heading)}</h1>" if heading else "",
        scripts="".join(f"<script>{script}</script>" for script in scripts.js_raw),
        models=_as_item(root),
    )


def _as_item(root: UIElement) -> str:
    """The JSON that BokehJS embeds. Bokeh's own embedders walk the models three times more."""
    if root.document is None:
        Document().add_root(root)
    item = {"root_id": root.id, "doc": root.document.to_json(deferred=False)}
    return serialize_json(item).replace("<", "\\u003c")  # No text can then end its script tag.


def page_html(images: xr.Dataset, heading: str = "", view: View | None = None) -> str:
    require_kind(images, "images")
    return Page(images.compute(), view=view).html(heading)


def write_html(images: xr.Dataset, path: Path) -> None:
    path.write_text(page_html(on_whole_grid(images), path.stem), encoding="utf-8")
