"""Events: their spectrum, deposits, ARM and hit maps."""

from collections.abc import Callable, Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from conebin.events.table import has_positions
from conebin.support.arrays import Vector
from conebin.views.plots.elements import MAP, dimension, styled
from conebin.views.style import ACCENT, TRUTH, method_colour

_SPECTRUM_BINS, _MAP_BINS = 200, 64
_COUNT = hv.Dimension("events", label="events per bin")


def event_plots(
    read: xr.Dataset, used: xr.Dataset | None = None, arm_fit: xr.Dataset | None = None
) -> Iterator[Any]:
    """`used` holds those that a selection kept of the events `read`."""
    yield _spectrum(read, used)
    yield _density(read, "e1", "e2", "E₁ against E₂, all events", _even_edges)
    if arm_fit is not None:
        yield _arm(arm_fit)
    used = read if used is None else used
    if has_positions(used):
        yield _density(used, "x1", "y1", "Scatters", _hit_edges)
        yield _density(used, "x2", "y2", "Second hits", _hit_edges)
        yield _density(used, "z1", "z2", "Depth of the two hits", _hit_edges)
    else:
        yield _density(used, "axis_x", "axis_y", "Cone axes", _even_edges)


def _bars(data: Any, across: hv.Dimension, colour: str, label: str = "") -> Any:
    bars = hv.Histogram(data, kdims=across, vdims=_COUNT, label=label)
    return styled(bars, fill_color=colour, line_color=colour, tools=["hover"])


def _spectrum(read: xr.Dataset, used: xr.Dataset | None) -> Any:
    totals = (read["e1"] + read["e2"]).values
    edges = _even_edges(totals, _SPECTRUM_BINS)
    energy = hv.Dimension("energy", label="E₁ + E₂", unit="keV")
    if used is None:
        return styled(_bars(np.histogram(totals, edges), energy, ACCENT), title="Spectrum")
    kept = _bars(np.histogram((used["e1"] + used["e2"]).values, edges), energy, ACCENT, "used")
    both = _bars(np.histogram(totals, edges), energy, TRUTH, "read") * kept
    return styled(both, title="Spectrum", legend_position="top_left")


def _arm(fit: xr.Dataset) -> Any:
    angle, arm = dimension(fit["arm"]), fit["arm"].values
    curve = styled(hv.Curve((arm, fit["fit"].values), angle, _COUNT), color=method_colour("map"))
    title = f"ARM: FWHM {float(fit['fwhm']):.2f}° ± {float(fit['fwhm_error']):.2f}°"
    return styled(_bars((arm, fit["histogram"].values), angle, ACCENT) * curve, title=title)


def _density(
    events: xr.Dataset, across: str, up: str, title: str, edges_of: Callable[[Vector], Vector]
) -> Any:
    x, y = events[across].values, events[up].values
    counts, *edges = np.histogram2d(x, y, [edges_of(x), edges_of(y)])
    centres = [(each[:-1] + each[1:]) / 2 for each in edges]
    axes = [dimension(events[across]), dimension(events[up])]
    image = hv.Image((*centres, np.where(counts > 0, counts, np.nan).T), axes, _COUNT, rtol=1)
    return styled(image, title=title, clim=(0, max(1, counts.max())), **MAP)


def _even_edges(values: Vector, bins: int = _MAP_BINS) -> Vector:
    """Equal bins over the values, but for the few far out that would squeeze the rest."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.05, 99.5]) if finite.size else (0.0, 1.0)
    margin = (high - low) / 20 or 1.0
    return np.linspace(low - margin, high + margin, bins + 1)


def _hit_edges(positions: Vector) -> Vector:
    """One bin for each pixel of a pixelated layer, as any other width would draw false stripes."""
    centres = np.unique(positions[np.isfinite(positions)][:100_000].astype(float).round(3))
    pitch = np.diff(centres).min(initial=np.inf)
    steps = round(np.diff(centres).sum() / pitch)
    if not 0 < steps <= 4 * _MAP_BINS:
        return _even_edges(positions)
    return centres[0] + pitch * (np.arange(steps + 2) - 0.5)
