"""One map of the figure: its axes, its image and the marks over it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from conebin.grids.directions import to_vector
from conebin.grids.flat import Flat
from conebin.support.arrays import Matrix
from conebin.views.marks import Mark
from conebin.views.markup import plain_number
from conebin.views.scene import Cut
from conebin.views.style import MARK_COLOURS

Box = tuple[float, float, float, float]

SCALES = ("linear", "sqrt", "log")
HEADING_POINTS, LABEL_POINTS, TICK_POINTS = 9, 8, 7

_LOG_DECADES = 4
_COLOURS = colormaps["viridis"].with_extremes(bad="0.9")
# A dark rim keeps light marks and text legible on the bright end of the colours.
_RIM: Any = {"path_effects": [withStroke(linewidth=1.4, foreground="#0000008c")]}
# Open in the middle, because a point source may be a single pixel.
_CROSSHAIR = Path(
    [(r * x, r * y) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1)) for r in (0.5, 1)],
    [Path.MOVETO, Path.LINETO] * 4,
)


def map_axes(figure: Figure, box: Box, flat: Flat, cut: Cut) -> Axes:
    """Axes whose data are on the rulers, and whose ticks are the frame's."""
    if flat.oblique and not flat.resampled:
        return _world_axes(figure, box, flat)
    axes = figure.add_axes(box)
    if flat.oblique:  # Its lines may never reach the frame, so they carry their own labels.
        axes.set(xticks=[], yticks=[], xlabel=", ".join(flat.names))
        for path, value, point in flat.graticule():
            axes.plot(*path, color="white", alpha=0.25, linewidth=0.4)
            _label_line(axes, value, (path[0][point], path[1][point]))
        return axes
    axes.set_ylabel(cut.up.label, size=LABEL_POINTS, labelpad=1)
    label_across(axes, flat, cut)
    return axes


def label_across(axes: Axes, flat: Flat, cut: Cut) -> None:
    """Angles are round, and run from 0° to 360° where they are longitudes on the sky."""
    axes.set_xlabel(cut.across.label, size=LABEL_POINTS, labelpad=2)
    axes.tick_params(labelsize=TICK_POINTS, length=2.5, pad=2)
    if flat.grid.unit == "deg":
        axes.locator_params(nbins=tick_intervals(axes, 0.28), steps=[1, 1.5, 2, 3, 5, 6, 10])
    else:
        axes.locator_params("x", nbins=tick_intervals(axes, 0.4))
    if cut.across.wraps:
        axes.xaxis.set_major_formatter(lambda value, _: f"{round(value, 6) % 360:g}")


def tick_intervals(axes: Axes, inches: float) -> int:
    """How many intervals of at least this length to put along x."""
    return min(max(int(axes.bbox.width / axes.figure.dpi / inches), 2), 6)


def _world_axes(figure: Figure, box: Box, flat: Flat) -> Axes:
    from astropy import units
    from astropy.visualization.wcsaxes import WCSAxes
    from astropy.wcs import WCS

    # With these, the pixels that astropy counts are the rulers' own degrees.
    keywords = flat.keywords() | dict.fromkeys(("CRPIX1", "CRPIX2", "CDELT1", "CDELT2"), 1.0)
    axes = WCSAxes(figure, box, wcs=WCS(keywords))
    figure.add_axes(axes)
    wrap = (180 if flat.grid.frame == "camera" else 360) * units.deg
    axes.coords[0].set_coord_type("longitude", wrap)
    axes.coords[1].set_coord_type("latitude")
    for angle, name, side in zip(axes.coords, flat.names, "bl", strict=True):
        angle.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        angle.set_ticks(number=4, size=2.5)
        angle.set_ticklabel(size=TICK_POINTS, pad=2, exclude_overlapping=True)
        angle.set_axislabel(f"{name} (°)", size=LABEL_POINTS, minpad=0.5)
        angle.set_ticks_position(side)
        angle.set_ticklabel_position(side)
        angle.set_axislabel_position(side)
    axes.coords.grid(color="white", alpha=0.25, linewidth=0.4)
    if (flat.grid.locate(to_vector(0, [90, -90])) >= 0).any():
        _label_parallels_inside(axes, flat, (keywords["CRVAL1"], keywords["CRVAL2"]))
    return axes


def _label_parallels_inside(axes: Any, flat: Flat, centre: tuple[float, float]) -> None:
    """Round a pole, the parallels never reach the frame, and the meridians reach every side."""
    from astropy import units

    longitude, latitude = axes.coords
    longitude.set_ticks(spacing=30 * units.deg)
    longitude.set_ticks_position("bl")
    longitude.set_ticklabel_position("bl")
    reach = min(*(ruler.length for ruler in flat.rulers), 180) / 2
    radii = np.array(MaxNLocator(3, steps=[1, 2, 5]).tick_values(0, reach))
    parallels = np.copysign(90 - radii[(radii > 0) & (radii < 90)], centre[1])
    latitude.set_ticks(parallels * units.deg)
    latitude.set_ticks_visible(False)
    latitude.set_ticklabel_visible(False)
    for value in parallels:
        _label_line(axes, value, tuple(flat.project(to_vector(centre[0] + 45, value))))


def _label_line(axes: Axes, degrees: float, at: Any) -> None:
    text = f"{plain_number(degrees)}°"
    axes.annotate(text, at, color="white", size=TICK_POINTS - 1, ha="center", **_RIM)


def draw_heading(axes: Axes, title: str, caption: str) -> None:
    axes.set_title(title, size=HEADING_POINTS, y=1, pad=4, parse_math=False)
    text = {"color": "white", "size": TICK_POINTS, "parse_math": False, **_RIM}
    axes.annotate(caption, (0, 0), (3, 3), "axes fraction", "offset points", **text)


def draw_plane(axes: Axes, cut: Cut, values: Matrix, top: float, scale: str) -> AxesImage:
    """Colours run from 0 to `top`."""
    norm = Normalize(0, top)
    if scale == "sqrt":
        norm = PowerNorm(0.5, 0, top)
    elif scale == "log":
        norm = LogNorm(top / 10**_LOG_DECADES, top)
        values = np.maximum(values, top / 10**_LOG_DECADES)
    extent = (*cut.across.edges[[0, -1]], *cut.up.edges[[0, -1]])
    placing: Any = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "none"}
    return axes.imshow(values.T, _COLOURS, norm, **placing)


def draw_marks(axes: Axes, cut: Cut, marks: Sequence[Mark]) -> None:
    """Circles and outlines for the truth; numbered crosshairs with error circles for sources."""
    for mark in filter(cut.shows, marks):
        at = cut.place(mark) if mark.at else (0, 0)
        style: Any = {"color": MARK_COLOURS[mark.kind], **_RIM}
        for path in cut.lines(mark):
            axes.plot(*path, linewidth=0.5, color=style["color"])
        if mark.kind == "point":
            axes.plot(*at, "o", markersize=14, fillstyle="none", markeredgewidth=0.6, **style)
        elif mark.kind == "source":
            axes.plot(*at, marker=_CROSSHAIR, markersize=13, markeredgewidth=0.7, **style)
            axes.annotate(
                mark.label, at, (6, 6), textcoords="offset points", size=TICK_POINTS, **style
            )
            if mark.radius:
                axes.add_patch(Circle(at, mark.radius, fill=False, linewidth=0.5, **style))
