"""The look that every view shares: colours, plot defaults and a layout that wraps."""

from functools import cache
from importlib.resources import files
from typing import Any

from bokeh import models
from bokeh.plotting import figure

INK = "#1c2430"
MUTED = "#5b6675"
RULE = "#dde2e9"
ACCENT = "#0b62a4"
TRUTH = "#9aa4b1"
MARK_COLOURS = {
    "point": "white",
    "outline": "white",
    "route": "#a8dcff",
    "source": "#ff9d6f",
    "limit": "#ffc2ec",
    "region": "#ffc2ec",
}

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
METHODS = {
    "mle": ("MLE", "#0072b2"),
    "map": ("MAP", "#d55e00"),
    "back-projection": ("Back-projection", "#009e73"),
    "smooth": ("Smooth", "#cc79a7"),
    "em": ("EM", "#e69f00"),
    "accelerated-em": ("Accelerated EM", "#56b4e9"),
}


def method_title(method: str) -> str:
    return METHODS.get(method, (method, INK))[0]


def method_colour(method: str) -> str:
    return METHODS.get(method, (method, INK))[1]


@cache
def asset(name: str, package: str = "conebin.views") -> str:
    """The text of a script, style sheet or template that ships in a package's `assets`."""
    return files(package).joinpath("assets", name).read_text(encoding="utf-8")


def dress(plot: models.Plot) -> None:
    """Give a Bokeh plot the shared type sizes and quiet axes."""
    plot.update(outline_line_color=RULE)
    plot.toolbar.logo = None
    plot.title.update(text_font_size="14px", text_color=INK)
    for axis in plot.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=TRUTH,
            major_tick_in=0,
            major_tick_out=4,
            minor_tick_line_color=None,
            major_label_text_color=MUTED,
            major_label_policy=models.NoOverlap(min_distance=6),
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
            axis_label_text_color=MUTED,
        )
    for grid in plot.grid:
        grid.grid_line_color = "#eef1f5"


def angle_ticks() -> models.AdaptiveTicker:
    return models.AdaptiveTicker(mantissas=[1, 2, 3, 6], desired_num_ticks=6)


def label_longitudes(plot: models.Plot) -> None:
    """Count the horizontal axis from 0° to 360°."""
    code = "return `${+((tick + 360) % 360).toFixed(4)}`"
    plot.xaxis.formatter, plot.xaxis.ticker = models.CustomJSTickFormatter(code=code), angle_ticks()


def colour_bar(mapper: models.ColorMapper, title: str | None) -> models.ColorBar:
    """A bar to go below a plot."""
    code = 'return `${+tick.toPrecision(3)}`.replace("-", "−")'
    return models.ColorBar(
        color_mapper=mapper,
        ticker=models.BasicTicker(desired_num_ticks=4),
        formatter=models.CustomJSTickFormatter(code=code),
        height=10,
        padding=4,
        title=title,
        title_text_font_style="normal",
        title_text_font_size="12px",
        title_text_color=MUTED,
        major_label_text_color=MUTED,
        background_fill_color=None,
        syncable=False,
    )


def tiles(children: list[models.UIElement], least_width: int) -> models.Pane:
    """Plots side by side on a laptop and one under another on a phone."""
    columns = f"repeat(auto-fit, minmax(min({least_width}px, 100%), 1fr))"
    return _grid(children, f"gap: 12px 16px; grid-template-columns: {columns};")


def stack(children: list[models.UIElement], name: str | None = None) -> models.Column:
    """Blocks one under another, as a root that Panel can show."""
    blocks = _grid(children, "gap: 10px; grid-template-columns: minmax(0, 1fr);")
    paper = {"background": "white"}  # The ink is dark, and so is a notebook in a dark theme.
    return models.Column(children=[blocks], sizing_mode="stretch_width", styles=paper, name=name)


def _grid(children: list[models.UIElement], css: str) -> models.Pane:
    """A Pane leaves layout to the browser. In a Column, any change lays out every plot again."""
    css = f":host {{ display: grid; width: 100%; align-items: start; {css} }}"
    return models.Pane(elements=children, stylesheets=[models.InlineStyleSheet(css=css)])


def html_block(html: str = "", **options: Any) -> models.Div:
    """A block of HTML. Its author escapes whatever came from a file or a visitor."""
    sheet = models.InlineStyleSheet(css=asset("text.css"))
    look = {"sizing_mode": "stretch_width", "margin": 0, "stylesheets": [sheet]}
    return models.Div(text=html, disable_math=True, **look, **options)


def chart(**settings: Any) -> figure:
    """A plot without tools that fills its column, with margins that line up down the page."""
    size = {"sizing_mode": "stretch_width", "min_border_left": 52, "min_border_right": 12}
    return figure(tools=[], toolbar_location=None, syncable=False, **size, **settings)
