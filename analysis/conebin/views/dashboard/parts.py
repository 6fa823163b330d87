"""Panel components in the dashboard's style."""

from typing import Any

import panel as pn
from markupsafe import Markup

from conebin.views.style import asset


class Text(pn.pane.HTML):
    """HTML that takes only Markup, so that a plain string can never become a tag."""

    priority = False  # Panel must not pick this pane for other people's strings.

    def __init__(self, html: Markup | None = None, **options: Any) -> None:
        options = {"sizing_mode": "stretch_width", "margin": 0} | options
        super().__init__(disable_math=True, stylesheets=[asset("text.css")], **options)
        self.show(html or Markup())

    def show(self, html: Markup) -> None:
        self.param.update(object=str(Markup.escape(html)), visible=bool(html))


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
