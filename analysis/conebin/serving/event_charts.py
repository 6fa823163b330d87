"""The Events tab: spectrum, deposits, ARM, hit maps, and what each selection dropped."""

from collections.abc import Callable, Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import UIElement
from markupsafe import Markup

from conebin.events.arm import fit_arm
from conebin.events.table import has_positions
from conebin.grids.domain import grid_of
from conebin.serving.charts import MAP, chart_tiles, dimension
from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.views import markup
from conebin.views.style import ACCENT, TRUTH, html_block, method_colour, stack

_SPECTRUM_BINS, _MAP_BINS = 200, 64
_COUNT = hv.Dimension("events", label="events per bin")


def events_view(read: xr.Dataset | None, used: xr.Dataset | None, images: xr.Dataset) -> UIElement:
    """`read` holds the events before any selection, and `used` those in the images."""
    if read is None or used is None:
        remark = "These images were saved without their events, so only the counts are known."
        return html_block(str(markup.note(remark) + selection_table(images)))
    fit, remark = _arm(used, images)
    charts = chart_tiles(lambda: _charts(read, used, fit), 330)
    text = markup.note(remark) + markup.heading("Selection") + selection_table(images)
    return stack([charts, html_block(str(text))])


def selection_table(images: xr.Dataset) -> Markup:
    events = images.attrs["events"]
    left = events["read"]
    rows = [("Compton events read", "", f"{left:,}", "100.0%")]
    for reason, count in events["dropped"].items():
        left -= count
        rows.append((reason, f"{count:,}", f"{left:,}", f"{left / events['read']:.1%}"))
    table = markup.table(("Step", "Dropped", "Left", "Share left"), rows)
    skipped = ", ".join(f"{kind} ({count:,})" for kind, count in events.get("skipped", {}).items())
    return table + (markup.note(f"Other records, skipped: {skipped}.") if skipped else "")


def _arm(used: xr.Dataset, images: xr.Dataset) -> tuple[xr.Dataset | None, str]:
    """The ARM for the brightest true point, or else for the first method's peak."""
    grid = grid_of(images)
    points = [each for each in images.attrs.get("sky", []) if each["shape"] == "point"]
    if points:
        brightest = max(points, key=lambda point: point["flux"])
        position, origin = [brightest["alpha"], brightest["delta"]], "the brightest true source"
    else:
        position, origin = [images[f"peak_{dim}"].values[0] for dim in grid.dims], "the peak"
    if not np.isfinite(position).all():
        return None, "There is no ARM, as the image has no peak."
    try:
        fit = fit_arm(used, position, frame=grid.frame)
    except InputError as error:
        return None, str(error)
    unit = "°" if len(position) == 2 else " mm"
    place = ", ".join(markup.number(value, ".2f") + unit for value in position)
    return fit, f"The ARM is taken about {origin}, at {place}. Other sources add to its wings."


def _charts(read: xr.Dataset, used: xr.Dataset, fit: xr.Dataset | None) -> Iterator[Any]:
    yield _spectrum(read, used)
    yield _density(read, "e1", "e2", "E₁ against E₂, all events", _even_edges)
    if fit is not None:
        yield _arm_chart(fit)
    if has_positions(used):
        yield _density(used, "x1", "y1", "Scatters", _hit_edges)
        yield _density(used, "x2", "y2", "Second hits", _hit_edges)
        yield _density(used, "z1", "z2", "Depth of the two hits", _hit_edges)
    else:
        yield _density(used, "axis_x", "axis_y", "Cone axes", _even_edges)


def _spectrum(read: xr.Dataset, used: xr.Dataset) -> Any:
    all_totals, used_totals = ((each["e1"] + each["e2"]).values for each in (read, used))
    edges = _even_edges(all_totals, _SPECTRUM_BINS)
    energy = hv.Dimension("energy", label="E₁ + E₂", unit="keV")
    layers = [
        hv.Histogram(np.histogram(totals, edges), kdims=energy, vdims=_COUNT, label=label).opts(
            fill_color=colour, line_color=colour, tools=["hover"], backend="bokeh"
        )
        for totals, label, colour in ((all_totals, "read", TRUTH), (used_totals, "used", ACCENT))
    ]
    return hv.Overlay(layers).opts(title="Spectrum", legend_position="top_left", backend="bokeh")


def _arm_chart(fit: xr.Dataset) -> Any:
    angle, arm = dimension(fit["arm"]), fit["arm"].values
    bars = hv.Histogram((arm, fit["histogram"].values), kdims=angle, vdims=_COUNT)
    curve = hv.Curve((arm, fit["fit"].values), angle, _COUNT)
    title = f"ARM: FWHM {float(fit['fwhm']):.2f}° ± {float(fit['fwhm_error']):.2f}°"
    return (
        bars.opts(fill_color=ACCENT, line_color=ACCENT, tools=["hover"], backend="bokeh")
        * curve.opts(color=method_colour("map"), backend="bokeh")
    ).opts(title=title, backend="bokeh")


def _density(
    events: xr.Dataset, across: str, up: str, title: str, edges_of: Callable[[Vector], Vector]
) -> Any:
    x, y = events[across].values, events[up].values
    counts, *edges = np.histogram2d(x, y, [edges_of(x), edges_of(y)])
    centres = [(each[:-1] + each[1:]) / 2 for each in edges]
    image = hv.Image(
        (*centres, np.where(counts > 0, counts, np.nan).T),
        [dimension(events[across]), dimension(events[up])],
        _COUNT,
        rtol=1,
    )
    return image.opts(title=title, clim=(0, max(1, counts.max())), backend="bokeh", **MAP)


def _even_edges(values: Vector, bins: int = _MAP_BINS) -> Vector:
    """Equal bins over the values, but for the few far out that would squeeze the rest."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.05, 99.5]) if finite.size else (0.0, 1.0)
    margin = (high - low) / 20 or 1.0
    return np.linspace(low - margin, high + margin, bins + 1)


def _hit_edges(positions: Vector) -> Vector:
    """One bin for each pixel of a pixelated layer, as any other width would draw false stripes."""
    centres = np.unique(positions[:100_000].astype(float).round(3))
    pitch = np.diff(centres).min(initial=np.inf)
    steps = round((centres[-1] - centres[0]) / pitch)
    if not 0 < steps <= 4 * _MAP_BINS:
        return _even_edges(positions)
    return centres[0] + pitch * (np.arange(steps + 2) - 0.5)
