"""A measurement's variables: their labels, and their values as JSON."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from conebin.support.schema import Variable, label

PHOTONS = {
    "fluence": Variable("fluence", "photons/cm²"),
    "flux": Variable("flux", "photons/cm²/s"),
    "emitted": Variable("emission", "photons"),
    "activity": Variable("activity", "Bq"),
}
_VARIABLES = {
    "alpha": Variable("longitude", "deg"),
    "delta": Variable("latitude", "deg"),
    **{axis: Variable(axis, "mm") for axis in "xyz"},
    "detected": Variable("detected"),
    "ts": Variable("TS"),
    "counts": Variable("recorded events", "counts"),
    **{f"{table}{name}": each for table in ("", "channel_") for name, each in PHOTONS.items()},
    **{f"true_{k}": Variable(f"model's {v.long_name}", v.units) for k, v in PHOTONS.items()},
    "parameter": Variable("parameter"),
    "parameter_value": Variable("best value"),
    "parameter_error": Variable("error"),
    "parameter_low": Variable("lower end of the 68% interval"),
    "parameter_high": Variable("upper end of the 68% interval"),
    "spectrum_chi_square": Variable("χ² of the spectrum"),
    "spectrum_degrees": Variable("degrees of freedom"),
    "spectrum_p_value": Variable("p-value of the spectrum's fit"),
    "channel_low": Variable("lowest measured energy", "keV"),
    "channel_high": Variable("highest measured energy", "keV"),
    "channel_counts": Variable("source's events", "counts"),
    "channel_model": Variable("model's events", "counts"),
    "channel_residual": Variable("residual", "σ"),
    "channel_background": Variable("background that gives the same error", "counts"),
    "true_low": Variable("lowest true energy", "keV"),
    "true_high": Variable("highest true energy", "keV"),
    "interval_start": Variable("start", "s"),
    "interval_stop": Variable("stop", "s"),
    "interval_seconds": Variable("live time", "s"),
    "interval_counts": Variable("events whose cones fit", "counts"),
    "interval_background": Variable("background among them", "counts"),
    "interval_rate": Variable("net rate", "counts/s"),
    "interval_flux": PHOTONS["flux"],
    "start": Variable("start", "s"),
    "stop": Variable("stop", "s"),
    "t90": Variable("T90", "s"),
    "modulation": Variable("raw modulation"),
    "modulation_angle": Variable("angle of the raw curve's minimum", "deg"),
    "polarisation_degree": Variable("degree of polarisation"),
    "polarisation_angle": Variable("angle of the electric vector, from +δ toward +α", "deg"),
    "polarisation_limit": Variable("95% upper limit of the degree"),
    "mdp99": Variable("minimum detectable polarisation at 99%"),
    "stokes_q": Variable("Q/I"),
    "stokes_u": Variable("U/I"),
    "azimuth": Variable("azimuth of the scatter, from +δ toward +α", "deg"),
    "azimuth_counts": Variable("net events", "counts"),
    "azimuth_model": Variable("model's events", "counts"),
    "azimuth_unpolarised": Variable("an unpolarised source's events", "counts"),
}
_FOLDING_UNITS = {"fluence": "cm²", "flux": "cm² s", "emitted": "counts/photon"}
_ENDINGS = {"_error": "error of the", "_limit": "95% upper limit of the"}


def labelled(variables: Mapping[str, Any], attrs: Mapping[str, Any], length: str) -> xr.Dataset:
    """The measurement. `length` is the unit of its position."""
    derived = {
        name + ending: Variable(f"{words} {each.long_name}", each.units)
        for name, each in _VARIABLES.items()
        for ending, words in _ENDINGS.items()
    }
    own = {
        "position_error": Variable("68% radius", length),
        "folding": Variable("response", _FOLDING_UNITS.get(attrs["quantity"], "")),
    }
    return label(xr.Dataset(variables, attrs=attrs), derived | _VARIABLES | own)


def report(measurement: xr.Dataset) -> dict[str, Any]:
    """As JSON values. A part that was left out, and any unknown, is None."""
    attrs, left_out = measurement.attrs, measurement.attrs["left_out"]

    def values(*names: str, prefix: str = "", ends: tuple[str, ...] = ("", "_error")) -> Any:
        keys = [name + end for name in names for end in ends]
        return {key: _plain(measurement.get(prefix + key)) for key in keys}

    place = [name for name in ("alpha", "delta", *"xyz") if name in measurement]
    amounts = ["counts", *(n for n in PHOTONS if n in measurement or n in ("fluence", "flux"))]
    spectrum = {"model": attrs.get("model"), "index": None, "index_error": None}
    parameters = _records(measurement, "parameter")
    for name, each in zip(measurement.get("parameter", ()), parameters, strict=True):
        each["name"] = key = str(name.item())
        if key.isidentifier() and key not in ("model", "parameters", "points"):
            spectrum |= {key: each["value"], f"{key}_error": each["error"]}
    parts = {
        "spectrum": spectrum
        | values("chi_square", "degrees", "p_value", prefix="spectrum_", ends=("",))
        | {"parameters": parameters, "points": _records(measurement, "channel")},
        "light_curve": values("start", "stop", "t90")
        | {"transient": "t90" in measurement, "points": _records(measurement, "interval")},
        "polarisation": {"corrected": attrs.get("corrected")}
        | values("degree", "angle", prefix="polarisation_")
        | values("mdp99", ends=("",))
        | {"upper_limit": _plain(measurement.get("polarisation_limit"))}
        | values("stokes_q", "stokes_u", "modulation", "modulation_angle"),
    }
    limits = {n: _plain(measurement.get(f"{n}_limit")) for n in amounts}
    return {
        **{
            key: attrs[key]
            for key in ("events", "frame", "response", "line", "energy", "on", "off")
        },
        "live_time": attrs.get("live_time"),
        "position": values(*place, ends=("",)),
        **values("position_error", ends=("",)),
        "detected": bool(measurement["detected"]),
        **values("ts", *amounts),
        "upper_limit": None if measurement["detected"] else limits,
        **{name: None if name in left_out else part for name, part in parts.items()},
        "left_out": dict(left_out),
        "notes": list(attrs["notes"]),
    }


def _records(measurement: xr.Dataset, table: str) -> list[dict[str, Any]]:
    names = [f"{table}_{key}" for key in ("low", "high", "start", "stop")]
    names += sorted(str(name) for name, each in measurement.items() if each.dims == (table,))
    columns = {
        name.removeprefix(f"{table}_"): measurement[name].values
        for name in names
        if name in measurement
    }
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]


def _plain(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
