"""What a measurement's plots show, whichever library draws them."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.views.style import ACCENT, INK, METHODS, TRUTH

_MODEL = METHODS["map"][1]
_AROUND = 3  # on-times that are shown before and after it
_LONGEST_CLOCK = 1e5  # s; later times are counted from the run's start


class Series(NamedTuple):
    """A line, which NaN breaks, or else markers: a "circle" or an "inverted_triangle"."""

    x: Vector
    y: Vector
    colour: str
    label: str = ""
    marker: str = ""


@dataclass(frozen=True)
class Chart:
    """One with no title is a strip under the chart before it, on the same horizontal axis."""

    title: str
    across: str
    up: str
    series: list[Series] = field(repr=False)
    span: tuple[float, float]
    log_x: bool = False
    log_y: bool = False

    @property
    def heights(self) -> tuple[float, float]:
        """The vertical range. Error bars may run off a logarithmic one."""
        values = np.concatenate([each.y for each in self.series])
        values = np.log(values[values > 0]) if self.log_y else values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        margin = max(0.06 * (high - low), 0.3 * self.log_y) or 1
        ends = np.array([low - margin, high + margin])
        return tuple((np.exp(ends) if self.log_y else ends).tolist())

    def ticks(self, axis: int) -> list[tuple[float, str]]:
        """For a logarithmic axis, since the libraries' own collide over a decade or two."""
        low, high = (self.span, self.heights)[axis]
        if not (self.log_x, self.log_y)[axis]:
            return []
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
            marks = [s * 10.0**p for p in powers for s in steps if low <= s * 10.0**p <= high]
            if len(marks) > 3:
                break
        return [(each, re.sub(r"e\+?(-?)0*", r"e\1", f"{each:,.5g}")) for each in marks]


def charts_of(measurement: xr.Dataset) -> list[list[Chart]]:
    """A chart, and perhaps its strip, for each part that the measurement has."""
    found = measurement.compute()
    parts = {"channel": _spectrum, "interval": _light_curve, "azimuth": _modulation}
    return [draw(found) for dim, draw in parts.items() if found.sizes.get(dim)]


def required_charts(measurement: xr.Dataset) -> list[list[Chart]]:
    if parts := charts_of(measurement):
        return parts
    causes = " ".join(measurement.attrs["left_out"].values())
    raise InputError(f"This measurement has nothing to draw. {causes} Its .html page has the rest.")


def _spectrum(found: xr.Dataset) -> list[Chart]:
    low, high = found["channel_low"].values, found["channel_high"].values
    name = f"channel_{found.attrs['quantity']}"
    units, middle = found[name].attrs.get("units", ""), np.sqrt(low * high)
    is_wide = bool(high.max() > 3 * low.min())
    if name == "channel_counts":
        up, scale = "net counts/keV", 1 / (high - low)
    elif found.attrs["line"]:
        up, scale = f"{found.attrs['quantity']} in each line ({units})", np.ones(len(low))
    else:
        up, scale = f"E² dN/dE (keV {units})", middle**2 / (high - low)
    value, error, limit = (
        scale * np.asarray(found.get(name + end, np.nan)) for end in ("", "_error", "_limit")
    )
    series = _points(low, middle, high, np.where(np.isnan(limit), value, np.nan), error)
    if np.isfinite(limit).any():
        series.append(_segments((low, high), (limit, limit), INK))
        series.append(Series(middle, limit, INK, "95% limit", "inverted_triangle"))
    margin = (high.max() / low.min()) ** 0.04
    span, is_log = (low.min() / margin, high.max() * margin), up.startswith("E²")
    if "folding" not in found:
        series += [] if is_log else [_level(span, 0)]
        return [Chart("Spectrum", "energy (keV)", up, series, span, is_wide, is_log)]

    starts, stops = found["true_low"].values, found["true_high"].values
    model = found[f"true_{found.attrs['quantity']}"].values * starts * stops / (stops - starts)
    # Far below the points, a steep model would leave them no room.
    shown = (stops > span[0]) & (starts < span[1])
    shown &= model > 0.01 * np.nanmin(np.where(np.isnan(limit), value, limit))
    line = Series(np.sqrt(starts * stops)[shown], model[shown], _MODEL, found.attrs["model"])
    pulls = _points(low, middle, high, found["channel_residual"].values, 1, label="")
    return [
        Chart("Spectrum", "energy (keV)", up, [line, *series], span, is_wide, is_log),
        Chart("", "energy (keV)", "residual (σ)", [_level(span, 0), *pulls], span, is_wide),
    ]


def _light_curve(found: xr.Dataset) -> list[Chart]:
    names = ("start", "stop", "rate", "rate_error")
    starts, stops, rate, error = (found[f"interval_{name}"].values for name in names)
    zero = np.floor(starts[0]) if abs(starts[0]) > _LONGEST_CLOCK else 0
    starts, stops = starts - zero, stops - zero
    span, middle = (starts.min(), stops.max()), (starts + stops) / 2
    gaps = np.where(np.append(starts[1:], np.inf) > stops + 1e-6, np.nan, rate)
    x, y = np.column_stack([starts, stops, stops]), np.column_stack([rate, rate, gaps])
    series = [_level(span, 0), Series(x.ravel(), y.ravel(), ACCENT, "measured")]
    series.append(_segments((middle, middle), (rate - error, rate + error), ACCENT))
    if on := found.attrs.get("on"):
        reach = _AROUND * (on[1] - on[0])
        span = max(span[0], on[0] - zero - reach), min(span[1], on[1] - zero + reach)
        ends, heights = np.clip(np.array(on) - zero, *span), series[-1].y
        upright = (np.full(2, each) for each in (np.nanmin([*heights, 0]), np.nanmax(heights)))
        series.insert(1, _segments((ends, ends), tuple(upright), _MODEL)._replace(label="on-time"))
    across = f"time since {zero:.0f} (s)" if zero else "time (s)"
    return [Chart("Light curve", across, "net rate (counts/s)", series, span)]


def _modulation(found: xr.Dataset) -> list[Chart]:
    """A camera's own asymmetry hides the source's, so the strip divides it out."""
    names = ("", "_counts", "_counts_error", "_model")
    middle, counts, error, model = (found[f"azimuth{name}"].values for name in names)
    bins = middle - 90 / len(middle), middle, middle + 90 / len(middle)
    across, span = "azimuth of the scatter, from +δ toward +α (°)", (0, 180)
    series = [Series(middle, model, _MODEL, "fit"), *_points(*bins, counts, error)]
    if "azimuth_unpolarised" not in found:
        return [Chart("Modulation, uncorrected", across, "net counts", series, span)]
    plain = found["azimuth_unpolarised"].values
    series.insert(0, Series(middle, plain, TRUTH, "unpolarised"))
    plain = np.where(plain > 0, plain, np.nan)
    ratios = [_level(span, 1), Series(middle, model / plain, _MODEL)]
    ratios += _points(*bins, counts / plain, error / plain, label="")
    return [
        Chart("Modulation", across, "net counts", series, span),
        Chart("", across, "÷ unpolarised", ratios, span),
    ]


def _points(
    low: Vector, middle: Vector, high: Vector, value: Vector, error: Any, label: str = "measured"
) -> list[Series]:
    return [
        _segments((low, high), (value, value), ACCENT),
        _segments((middle, middle), (value - error, value + error), ACCENT),
        Series(middle, value, ACCENT, label * bool(np.isfinite(value).any()), "circle"),
    ]


def _segments(xs: tuple, ys: tuple, colour: str) -> Series:
    x, y = (np.column_stack([*ends, np.nan * ends[0]]).ravel() for ends in (xs, ys))
    return Series(x, y, colour)


def _level(span: tuple[float, float], height: float) -> Series:
    return Series(np.array(span, float), np.full(2, float(height)), TRUTH)
