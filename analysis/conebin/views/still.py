"""What a view shows in a notebook that is not trusted, where no script runs."""

from base64 import b64encode
from functools import partial
from typing import Any

# Jupyter strips the style sheet along with the scripts, so the rule hides nothing there.
_UNLESS_LIVE = (
    '<style>style + .conebin-still {{ display: none }}</style><div class="conebin-still">{}</div>'
)


def unless_live(html: str) -> str:
    """`html`, to be seen only where the output's scripts were stripped."""
    return _UNLESS_LIVE.format(html)


def still_picture(figure: Any) -> str:
    """A `NotebookFigure`, to stand in for an interactive view."""
    png, size = figure._repr_png_()
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return unless_live(
        f'<img alt="Still picture" width="{size["width"]}" src="{source}">'
        "<p>To zoom and click, trust this notebook or run the cell again.</p>"
    )


def with_still_picture(plots: Any) -> Any:
    """`plots`, from HoloViews, which now carry their picture into a notebook."""
    plots._repr_mimebundle_ = partial(_bundle, plots)  # HoloViews cannot draw a subclass.
    return plots


def _bundle(plots: Any, include: Any = None, exclude: Any = None) -> Any:
    import panel as pn

    from conebin.views.figures.plots import plots_figure

    with pn.config.set(inline=True):  # HoloViews' own way fetches Panel's style sheets.
        bundle = pn.pane.HoloViews(plots, styles={"background": "white"})._repr_mimebundle_()
    if bundle and "text/html" in bundle[0]:
        bundle[0]["text/html"] += still_picture(plots_figure(plots))
    return bundle
