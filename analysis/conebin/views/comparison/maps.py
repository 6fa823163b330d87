"""The maps and the profiles through the cursor. `assets/comparison.js` fills them in."""

from dataclasses import dataclass

from bokeh import models
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from conebin.grids.flat import Flat
from conebin.views.marks import graticule
from conebin.views.markup import symbol
from conebin.views.scene import Layer
from conebin.views.style import TRUTH, angle_ticks, chart, colour_bar, dress, label_longitudes


def browser_source(*columns: str) -> models.ColumnDataSource:
    """Empty columns that the script fills, and that never travel back to a server."""
    return models.ColumnDataSource({name: [] for name in columns}, syncable=False)


class Overlays:
    """What every map draws over its image. The maps share the glyphs, which are slow to make."""

    def __init__(self, hidden: int | None = None) -> None:
        self.hidden = hidden
        self.sources = {
            "cursor": browser_source("xs", "ys"),
            "points": browser_source("x", "y"),
            "outlines": browser_source("xs", "ys", "colour"),
            "labelled": browser_source("x", "y", "text", "alpha", "colour", "marker", "lift"),
        }
        self._glyphs = [
            ("cursor", models.MultiLine(line_color="white", line_alpha=0.4, line_dash=[2, 4])),
            ("outlines", models.MultiLine(line_color="colour", line_width=1.2)),
            ("points", models.Scatter(size=20, fill_color=None, line_color="white")),
            ("labelled", _markers()),
            ("labelled", _labels()),
        ]

    def draw_on(self, plot: figure) -> None:
        plot.renderers += [
            models.GlyphRenderer(data_source=self.sources[name], glyph=glyph)
            for name, glyph in self._glyphs
        ]


def _markers() -> models.Scatter:
    return models.Scatter(
        marker="marker",
        size=7,
        fill_color="colour",
        line_color="colour",
        fill_alpha="alpha",
        line_alpha="alpha",
    )


def _labels() -> models.Text:
    return models.Text(
        x_offset=9,
        y_offset="lift",
        anchor="center_left",
        padding=(2, 1),
        border_radius=3,
        background_fill_color="black",
        background_fill_alpha=0.45,
        text_alpha="alpha",
        text_color="colour",
        text_font_size="12px",
    )


@dataclass
class Map:
    """One image with its colour bar. `shown` holds the plane in view."""

    plot: figure
    shown: models.ColumnDataSource
    bar: models.ColorBar
    key: str
    title: str
    hidden: int | None
    """The axis that it is sliced across, if that does not follow the reader's choice."""


def draw_map(layer: Layer, ranges: list[models.Range1d], overlays: Overlays, flat: Flat) -> Map:
    wheel = models.WheelZoomTool(modifiers="ctrl", zoom_on_axis=False)
    box = models.BoxZoomTool(match_aspect=True)
    plot = figure(
        name=f"map {layer.key}" if overlays.hidden is None else f"slice {overlays.hidden}",
        title=layer.title,
        x_range=ranges[0],
        y_range=ranges[1],
        tools=[box, models.PanTool(), wheel, models.ResetTool()],
        active_drag=box,
        active_scroll=wheel,
        toolbar_location="above",
        sizing_mode="stretch_width",
        frame_height=260,
        frame_align=False,
        min_border_left=52,
        min_border_right=12,
        background_fill_color="#f2f5f8",
        syncable=False,
    )
    plot.grid.visible = False
    shown = browser_source("colour", "value", "x", "y", "dw", "dh", "across", "up")
    # The script scales values to 0..1 and labels the bar, so one mapper serves every scale.
    mapper = models.LinearColorMapper(palette=Viridis256, low=0, high=1, nan_color="#f2f5f8")
    glyph = models.Image(image="colour", x="x", y="y", dw="dw", dh="dh", color_mapper=mapper)
    image = plot.add_glyph(shown, glyph)
    tooltips = [*_position_tooltips(flat), (layer.units, "@value{%.4g}")]
    hover = models.HoverTool(renderers=[image], tooltips=tooltips, visible=False)
    hover.formatters = {"@value": "printf"}
    plot.add_tools(hover)
    bar = colour_bar(mapper, layer.units)
    bar.ticker = models.FixedTicker(ticks=[], syncable=False)
    plot.add_layout(bar, "below")
    if flat.oblique:
        _draw_graticule(plot, flat)
    overlays.draw_on(plot)
    if flat.rulers[0].wraps:
        label_longitudes(plot)
    if flat.grid.unit == "deg" and flat.rulers[1].length > 90:
        plot.yaxis.ticker = angle_ticks()
    dress(plot)
    return Map(plot, shown, bar, layer.key, layer.title, overlays.hidden)


def _position_tooltips(flat: Flat) -> list[tuple[str, str]]:
    """The place as people quote it, or as it lies in a slice."""
    unit = symbol(flat.grid.unit)
    if flat.sliced:
        return [("across, up", f"@across{{0.0}}, @up{{0.0}} {unit}")]
    return [(flat.names[0], f"@across{{0.00}}{unit}"), (flat.names[1], f"@up{{0.00}}{unit}")]


def _draw_graticule(plot: figure, flat: Flat) -> None:
    lines = models.ColumnDataSource(graticule(flat))
    plot.multi_line("xs", "ys", source=lines, color="white", alpha=0.22)
    plot.text(
        "x",
        "y",
        "text",
        source=lines,
        anchor="anchor",
        padding=2,
        text_color="white",
        text_alpha=0.8,
        text_font_size="10px",
    )


@dataclass
class Profile:
    """Every method along one axis of the maps, over the truth."""

    plot: figure
    curves: models.ColumnDataSource
    truth: models.ColumnDataSource


def draw_profile(name: str, axis_range: models.Range1d) -> Profile:
    plot = chart(
        name=name,
        title="",
        x_range=axis_range,
        y_range=models.Range1d(0, 1.05),
        y_axis_label="share of the brightest pixel",
        height=230,
    )
    truth = browser_source("left", "right", "top")
    plot.quad("left", "right", "top", 0, source=truth, color=TRUTH, fill_alpha=0.4, line_alpha=0)
    curves = browser_source("xs", "ys", "colour", "width")
    plot.multi_line(
        "xs", "ys", source=curves, color="colour", line_width="width", line_join="round"
    )
    dress(plot)
    plot.title.update(text_font_size="13px", text_font_style="normal", syncable=False)
    return Profile(plot, curves, truth)
