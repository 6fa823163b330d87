"""Panel components in the dashboard's style."""

from typing import Any, ClassVar

import panel as pn
import param
from markupsafe import Markup
from panel.reactive import ReactiveHTML

from conebin.views.style import asset


class Text(ReactiveHTML):
    """HTML that takes only Markup, so that a plain string can never become a tag.

    Panel's own pane fetches style sheets from the internet when it is updated in a notebook.
    """

    content = param.Dict()

    _template = '<div id="block"></div>'
    _scripts: ClassVar = {
        "render": "self.content()",
        "content": "block.innerHTML = data.content.html",
    }
    _stylesheets: ClassVar = [asset("text.css")]

    def __init__(self, html: Markup | None = None, **options: Any) -> None:
        super().__init__(**{"sizing_mode": "stretch_width", "margin": 0} | options)
        self.write(html or Markup())

    def write(self, html: Markup) -> None:
        self.param.update(content={"html": str(Markup.escape(html))}, visible=bool(html))


def styled(widget_type: Any, **options: Any) -> Any:
    """A widget as wide as its column."""
    options = {"sizing_mode": "stretch_width", "margin": (4, 0)} | options
    return widget_type(stylesheets=[asset("widgets.css")], **options)


def button(label: str, **options: Any) -> pn.widgets.Button:
    return styled(pn.widgets.Button, label=label, sizing_mode=None, **options)


def wrapping_row(*children: Any) -> pn.Row:
    styles = {"flex-wrap": "wrap", "gap": "0 10px", "align-items": "center"}
    return pn.Row(*children, sizing_mode="stretch_width", styles=styles)


def column(*children: Any, **options: Any) -> pn.Column:
    return pn.Column(*children, **({"sizing_mode": "stretch_width"} | options))


def pair(left: Any, right: Any) -> pn.Row:
    return pn.Row(left, right, sizing_mode="stretch_width", styles={"gap": "8px"})
