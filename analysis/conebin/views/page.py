"""The comparison as one HTML file that needs no server and no network."""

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
from conebin.views.style import asset


def page_html(images: xr.Dataset, heading: str = "", view: View | None = None) -> str:
    """The page's text, with the images and Bokeh's scripts inside it."""
    require_kind(images, "images")
    scripts = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn")
    return Template(asset("page.html")).substitute(
        title=escape(f"{heading} · conebin" if heading else "conebin"),
        heading=f"<h1><span>conebin</span> {escape(heading)}</h1>" if heading else "",
        scripts="".join(f"<script>{script}</script>" for script in scripts.js_raw),
        models=_as_item(Comparison(images.compute(), view=view).layout),
    )


def _as_item(root: UIElement) -> str:
    """The JSON that BokehJS embeds. Bokeh's own embedders walk the models three times more."""
    document = Document()
    document.add_root(root)
    item = {"root_id": root.id, "doc": document.to_json(deferred=False)}
    return serialize_json(item).replace("<", "\\u003c")  # No text can then end its script tag.


def write_html(images: xr.Dataset, path: Path) -> None:
    path.write_text(page_html(on_whole_grid(images), path.stem), encoding="utf-8")
