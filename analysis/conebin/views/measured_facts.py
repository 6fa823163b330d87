"""A measurement in a few labelled lines, for the terminal and the page."""

import math

import xarray as xr

from conebin.formats.measurement import PHOTONS
from conebin.support.words import counted
from conebin.views.markup import symbol

_PARTS = {
    "fluence": "Fluence",
    "spectrum": "Spectrum",
    "light_curve": "Light curve",
    "polarisation": "Polarisation",
}


def measured_facts(measurement: xr.Dataset) -> dict[str, str]:
    """A part that was left out has the reason in its place."""
    facts = _brightness(measurement) | _spectrum(measurement) | _timing(measurement)
    facts |= _polarisation(measurement)
    left_out = measurement.attrs["left_out"].items()
    return facts | {_PARTS[name]: f"left out. {cause}" for name, cause in left_out}


def with_error(value: float, error: float) -> str:
    """To two digits of the error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    largest = max(abs(value), error)
    if (not 0.01 <= largest < 1e6 and error < 1e-3) or error >= 1e5:
        power = math.floor(math.log10(largest))
        return f"({with_error(value / 10**power, error / 10**power)})e{power}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z,.{digits}f} ± {error:,.{digits}f}"


def _value(measurement: xr.Dataset, name: str) -> str:
    unit = symbol(measurement[name].attrs.get("units", "")).removeprefix("counts")
    text = with_error(float(measurement[name]), float(measurement[f"{name}_error"]))
    text += unit if unit in ("", "°") else f" {unit}"
    limit = measurement.get(f"{name}_limit")
    return text if limit is None else f"{text}, under {float(limit):.3g} at 95%"


def _brightness(measurement: xr.Dataset) -> dict[str, str]:
    attrs, events = measurement.attrs, measurement.attrs["events"]
    radius, is_far = float(measurement["position_error"]), "alpha" in measurement
    form = "{:z.2f}°" if is_far else "{:z.1f} mm"
    place = ", ".join(
        form.format(float(measurement[n])) for n in (("alpha", "delta") if is_far else "xyz")
    )
    within = f"within {radius:.2g}{'°' if is_far else ' mm'} at 68%"
    facts = {"Events": f"{events['used']:,} used of {events['read']:,}"}
    facts |= {
        name.capitalize(): counted(events[name]) for name in ("dropped", "skipped") if events[name]
    }
    ts, verdict = float(measurement["ts"]), "" if measurement["detected"] else ", so not detected"
    facts |= {
        "Position": f"{place} ({attrs['frame']}), {'as given' if math.isnan(radius) else within}",
        "TS": f"{ts:,.1f}, or {math.sqrt(ts):.1f}σ at this one place{verdict}",
        "Counts": _value(measurement, "counts"),
    }
    if attrs["line"]:
        facts["Lines"] = f"{', '.join(f'{each:g}' for each in attrs['line'])} keV"
    elif attrs["energy"]:
        facts["Energy"] = "{:g} to {:g} keV".format(*attrs["energy"])
    return facts | {n.capitalize(): _value(measurement, n) for n in PHOTONS if n in measurement}


def _spectrum(measurement: xr.Dataset) -> dict[str, str]:
    if "model" not in measurement.attrs:
        return {}
    columns = (measurement[f"parameter{end}"].values for end in ("", "_value", "_error"))
    values = [f"{name} {with_error(*pair)}" for name, *pair in zip(*columns, strict=True)]
    chi_square, degrees, p_value = (
        float(measurement[f"spectrum_{name}"]) for name in ("chi_square", "degrees", "p_value")
    )
    fit = f"χ² = {chi_square:.1f} for {degrees:.0f} degrees of freedom (p = {p_value:.2g})"
    facts = {"Spectrum": ", ".join([measurement.attrs["model"], *values])}
    return facts | ({"Its fit": fit} if degrees else {})


def _timing(measurement: xr.Dataset) -> dict[str, str]:
    facts, on = {}, measurement.attrs["on"]
    if "t90" in measurement:
        facts["Transient"] = (
            f"from {_value(measurement, 'start')}, T90 {_value(measurement, 't90')}"
        )
    elif "interval_rate" in measurement:
        facts["Light curve"] = "no transient is found"
    return facts | ({"On-time": f"{on[0]:.14g} to {on[1]:.14g} s"} if on else {})


def _polarisation(measurement: xr.Dataset) -> dict[str, str]:
    if "mdp99" not in measurement:
        if "modulation" not in measurement:
            return {}
        raw, angle = (_value(measurement, name) for name in ("modulation", "modulation_angle"))
        return {"Modulation": f"{raw} at {angle}, uncorrected for the camera"}
    if "polarisation_limit" in measurement:
        found = f"not detected: under {float(measurement['polarisation_limit']):.2f} at 95%"
    else:
        found = " at ".join(_value(measurement, f"polarisation_{n}") for n in ("degree", "angle"))
    return {"Polarisation": f"{found}. The least detectable is {float(measurement['mdp99']):.2g}"}
