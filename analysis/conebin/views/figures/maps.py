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

from conebin.formats.fits.wcs import sphere_keywords
from conebin.grids.directions import to_vector
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.support.arrays import Matrix
from conebin.views.comparison.marks import Mark
from conebin.views.comparison.scene import ANGLE_NAMES, is_centred
from conebin.views.figures.cuts import Cut, plain_number
from conebin.views.style import SOURCE_COLOUR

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


def map_axes(figure: Figure, box: Box, grid: ImageGrid | Volume, cut: Cut) -> Axes:
    """Axes whose data are the grid's own coordinates, and whose ticks are the frame's."""
    if isinstance(grid, ImageGrid) and not is_centred(grid):
        return _world_axes(figure, box, grid)
    axes = figure.add_axes(box)
    axes.set_xlabel(cut.axes[cut.across].label, size=LABEL_POINTS, labelpad=2)
    axes.set_ylabel(cut.axes[cut.up].label, size=LABEL_POINTS, labelpad=1)
    axes.tick_params(labelsize=TICK_POINTS, length=2.5, pad=2)
    if isinstance(grid, ImageGrid):
        label_angles(axes, grid)
    return axes


def label_angles(axes: Axes, grid: ImageGrid) -> None:
    """Round angles, from 0° to 360° where they are longitudes on the sky."""
    axes.locator_params(nbins=tick_intervals(axes, inches=0.28), steps=[1, 1.5, 2, 3, 5, 6, 10])
    if grid.frame != "camera" and is_centred(grid):
        axes.xaxis.set_major_formatter(lambda value, _: f"{round(value, 6) % 360:g}")


def tick_intervals(axes: Axes, inches: float) -> int:
    """How many intervals of at least this length to put along x."""
    return min(max(int(axes.bbox.width / axes.figure.dpi / inches), 2), 6)


def _world_axes(figure: Figure, box: Box, grid: ImageGrid) -> Axes:
    from astropy import units
    from astropy.visualization.wcsaxes import WCSAxes
    from astropy.wcs import WCS

    axes = WCSAxes(figure, box, wcs=WCS(sphere_keywords(grid, middle=[1.0, 1.0], steps=[1.0, 1.0])))
    figure.add_axes(axes)
    wrap = (180 if grid.frame == "camera" else 360) * units.deg
    axes.coords[0].set_coord_type("longitude", wrap)
    axes.coords[1].set_coord_type("latitude")
    for angle, name, side in zip(axes.coords, ANGLE_NAMES[grid.frame], "bl", strict=True):
        angle.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        angle.set_ticks(number=4, size=2.5)
        angle.set_ticklabel(size=TICK_POINTS, pad=2, exclude_overlapping=True)
        angle.set_axislabel(f"{name} (°)", size=LABEL_POINTS, minpad=0.5)
        angle.set_ticks_position(side)
        angle.set_ticklabel_position(side)
        angle.set_axislabel_position(side)
    axes.coords.grid(color="white", alpha=0.25, linewidth=0.4)
    if (grid.locate(to_vector(0, [90, -90])) >= 0).any():
        _label_parallels_inside(axes, grid)
    return axes


def _label_parallels_inside(axes: Any, grid: ImageGrid) -> None:
    """Round a pole, the parallels never reach the frame, and the meridians reach every side."""
    from astropy import units

    longitude, latitude = axes.coords
    longitude.set_ticks(spacing=30 * units.deg)
    longitude.set_ticks_position("bl")
    longitude.set_ticklabel_position("bl")
    radii = np.array(MaxNLocator(3, steps=[1, 2, 5]).tick_values(0, min(*grid.size, 180) / 2))
    parallels = np.copysign(90 - radii[(radii > 0) & (radii < 90)], grid.centre[1])
    latitude.set_ticks(parallels * units.deg)
    latitude.set_ticks_visible(False)
    latitude.set_ticklabel_visible(False)
    for value in parallels:
        at = grid.to_local(to_vector(grid.centre[0] + 45, value))
        text = f"{plain_number(value)}°"
        axes.annotate(text, at, color="white", size=TICK_POINTS - 1, ha="center", **_RIM)


def draw_heading(axes: Axes, title: str, caption: str) -> None:
    axes.set_title(title, size=HEADING_POINTS, y=1, pad=4, parse_math=False)
    axes.annotate(
        caption,
        (0, 0),
        (3, 3),
        xycoords="axes fraction",
        textcoords="offset points",
        color="white",
        size=TICK_POINTS,
        **_RIM,
    )


def draw_plane(axes: Axes, cut: Cut, values: Matrix, top: float, scale: str) -> AxesImage:
    """Colours run from 0 to `top`."""
    norm = Normalize(0, top)
    if scale == "sqrt":
        norm = PowerNorm(0.5, 0, top)
    elif scale == "log":
        norm = LogNorm(top / 10**_LOG_DECADES, top)
        values = np.maximum(values, top / 10**_LOG_DECADES)
    across, up = cut.edges(cut.across), cut.edges(cut.up)
    return axes.imshow(
        values.T,
        cmap=_COLOURS,
        norm=norm,
        origin="lower",
        extent=(across[0], across[-1], up[0], up[-1]),
        aspect="auto",
        interpolation="none",
    )


def draw_marks(axes: Axes, cut: Cut, marks: Sequence[Mark], is_volume: bool) -> None:
    """Circles and outlines for the truth; numbered crosshairs with error circles for sources."""
    for mark in marks:
        if not (_near_slice(mark, cut) if is_volume else on_plane(mark, cut)):
            continue
        at: Any = (mark.at[cut.across], mark.at[cut.up])
        style: Any = {"color": SOURCE_COLOUR if mark.kind == "source" else "white", **_RIM}
        for path in mark.paths:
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


def on_plane(mark: Mark, cut: Cut) -> bool:
    """Whether a mark on the sky belongs to the cut's line."""
    return mark.at[0] in (None, cut.cell[0])


def _near_slice(mark: Mark, cut: Cut) -> bool:
    """Whether a mark in a volume reaches the cut's slice or the two next to it."""
    thickness = np.diff(cut.edges(cut.normal))[0]
    distance = abs((mark.at[cut.normal] or 0) - cut.middle(cut.normal))
    return bool(distance <= 1.5 * thickness + mark.radius)
