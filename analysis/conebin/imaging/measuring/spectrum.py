"""A measurement's spectrum: a fitted model with flux points, or else the points alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import chdtrc

from conebin.formats.findings import BAD_FIT
from conebin.imaging.measuring.on_time import Run
from conebin.imaging.measuring.part import LeftOut, Part
from conebin.imaging.measuring.photons import Photons
from conebin.imaging.settings import Settings
from conebin.inference.bands import SEARCH_INDEX
from conebin.inference.source.aperture import Aperture
from conebin.inference.source.channels import Channel, channels_of
from conebin.inference.source.photometry import Target
from conebin.inference.source.spectrum import TOTAL, Folded, Model, SpectralFit, fit_spectrum
from conebin.inference.source.transient import Timing
from conebin.physics.spectrum import Spectrum
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

_COUNT_CHANNELS = 16
_CLEARLY_BETTER = 9.0
"""In χ²: 3σ."""
_POINT_SIGMAS = 2.0
"""A point that is less sure than this has an upper limit too."""
_FOR_LINES = (
    "The response is for lines, so no --model is fitted. For a continuum, give --camera and a wide "
    "--energy, and no --line."
)
_OF_COUNTS = (
    "The spectrum is of the counts whose cones fit the source, and no model is fitted. A photon "
    "spectrum needs --camera."
)


def spectrum_of(
    target: Target,
    model: Model,
    settings: Settings,
    runs: Sequence[Run],
    aperture: Aperture,
    timing: Timing | None,
) -> tuple[Part | LeftOut, Photons]:
    """With the photons in the whole range, from the model if one is fitted."""
    projection = target.likelihood.projection
    if projection.sensitivity is None:
        return _count_spectrum(runs, aperture, timing), Photons(projection, None, np.nan)
    photons = Photons(projection, *target.values[1:].tolist(), *target.errors[1:].tolist())
    channels = channels_of(target, model.lines)
    if not all(each.folding for each in channels):
        return _line_points(channels, photons, settings)

    span = channels[0].window[0], max(each.window[1] for each in channels)
    if stray := [line for line in model.lines if not any(_holds(c, line) for c in channels)]:
        raise InputError(
            f"The line of --model at {stray[0]:g} keV lies outside the data's {span[0]:g} to "
            f"{span[1]:g} keV. Leave it out, or widen --energy."
        )
    count, notes, held = len({each.window for each in channels}), [], None
    free = 1 + len(model.starts) + len(model.lines)
    if target.ts < settings.threshold**2 or count < free:
        index = SEARCH_INDEX if settings.photon_index is None else settings.photon_index
        cause = (
            f"{model.name} has {free} parameters, more than the bands of the data ({count})"
            if target.ts >= settings.threshold**2
            else "the source is not detected"
        )
        notes.append(
            f"No model is fitted, since {cause}. Fluxes are for E^−{index:g}; "
            "--photon-index changes that."
        )
        model, held = Model.of("power-law"), {"index": index}
    folded = Folded(channels, model, span)
    fit = fit_spectrum(folded, held)
    if not held:
        folded, fit, notes = _above_the_range(folded, fit)
    shape = fit.values if held is None else fit.values | {TOTAL: 1.0}
    variables = _points(folded, shape, photons)
    photons = replace(photons, spectrum=_as_spectrum(folded, shape))
    if held:
        return Part(variables, notes), photons
    variables |= _parameters(fit, len(channels) - free) | _response(folded, fit, photons)
    error = np.hypot(fit.errors[TOTAL], projection.faults.counts * fit.values[TOTAL])
    photons = replace(photons, value=fit.values[TOTAL], error=float(error))
    notes += _doubts(fit, model, variables["spectrum_p_value"])
    return Part(variables, notes, {"model": model.name}), photons


def _above_the_range(folded: Folded, fit: SpectralFit) -> tuple[Folded, SpectralFit, list[str]]:
    """The model goes on above the data, unless they clearly prefer a source that ends there."""
    ended, top = replace(folded, ends_at_span=True), folded.span[1]
    if np.array_equal(ended.areas, folded.areas):
        return folded, fit, []
    other = fit_spectrum(ended)
    if (gain := fit.chi_square - other.chi_square) > _CLEARLY_BETTER:
        note = (
            f"The fit is better by χ² = {gain:.0f} if the source has no photons above {top:g} keV, "
            "so that is assumed."
        )
        return ended, other, [note]
    moved = [
        f"{name} would be {other.values[name]:.3g}"
        for name in folded.model.starts
        if abs(other.values[name] - fit.values[name]) > 2 * fit.errors[name]
    ]
    note = (
        f"The model goes on above {top:g} keV. The data also allow a source that ends there, whose "
        f"{' and '.join(moved)}. A wider --energy would tell."
    )
    return folded, fit, [note] * bool(moved and gain > -_CLEARLY_BETTER)


def _holds(channel: Channel, energy: float) -> bool:
    return channel.window[0] <= energy <= channel.window[1]


def _merging(channels: Sequence[Channel]) -> tuple[Matrix, Matrix]:
    """Each range of energy's two ends, and which channels of the observations have it."""
    windows = [window for window, _ in groupby(each.window for each in channels)]
    return np.array(windows), np.array([[c.window == w for c in channels] for w in windows], float)


def _measured(channels: Sequence[Channel]) -> Matrix:
    """The counts, their errors, and how far above them the upper limits lie."""
    rows = [(c.profile.best, c.profile.error, c.profile.limit - c.profile.best) for c in channels]
    return np.transpose(rows) * [each.weight for each in channels]


def _combined(channels: Sequence[Channel], gains: Vector, photons: Photons) -> dict[str, Any]:
    """Points, from the `gains` that turn each channel's counts into photons."""
    (windows, members), (counts, errors, margins) = _merging(channels), _measured(channels)
    weights = members * np.nan_to_num(1 / (gains * errors) ** 2)
    weights *= np.nan_to_num(gains) / weights.sum(axis=1, keepdims=True).clip(1e-300)
    value, (error, margin) = weights @ counts, np.sqrt([errors**2, margins**2] @ weights.T**2)
    limit = np.where(value < _POINT_SIGMAS * error, value + margin, np.nan)
    columns = {
        "channel_low": windows[:, 0],
        "channel_high": windows[:, 1],
        "channel_counts": members @ counts,
        "channel_counts_error": np.sqrt(members @ errors**2),
    } | photons.named({"": value, "_error": error, "_limit": limit}, "channel_")
    return {name: ("channel", each) for name, each in columns.items()}


def _points(folded: Folded, values: dict[str, float], photons: Photons) -> dict[str, Any]:
    """The model in each channel's range, times the ratio of its counts to the model's."""
    ends = np.transpose([each.window for each in folded.channels])
    expected = folded.areas @ folded.photons(values)
    gains = folded.model.photons(values, folded.span, *ends) / np.where(
        expected > 0, expected, np.nan
    )
    return _combined(folded.channels, gains, photons)


def _line_points(
    channels: Sequence[Channel], photons: Photons, settings: Settings
) -> tuple[Part, Photons]:
    variables = _combined(channels, 1 / np.array([each.area for each in channels]), photons)
    notes = [] if settings.model is None else [_FOR_LINES]
    lines = [
        line for leaf in photons.projection.leaves() for line in leaf.observation.energies.lines
    ]
    amounts = {
        line: sum(c.profile.best / c.area for c in channels if _holds(c, line)) for line in lines
    }
    if sum(amounts.values()) > 0:
        photons = replace(photons, spectrum=Spectrum.lines(amounts, list(amounts.values())))
    return Part(variables, notes), photons


def _as_spectrum(folded: Folded, values: dict[str, float]) -> Spectrum | None:
    amounts, edges = folded.photons(values).clip(0), folded.edges
    if not amounts.any():
        return None
    density = amounts / np.diff(edges)
    return Spectrum.of(lambda at: density[np.searchsorted(edges[1:-1], at)], edges[0], edges[-1])


def _parameters(fit: SpectralFit, degrees: int) -> dict[str, Any]:
    names = [name for name in fit.values if name != TOTAL]
    columns = {"value": fit.values, "error": fit.errors, "low": fit.lows, "high": fit.highs}
    return {
        "parameter": ("parameter", np.array(names, object)),
        **{
            f"parameter_{key}": ("parameter", np.array([each[name] for name in names], float))
            for key, each in columns.items()
        },
        "spectrum_chi_square": fit.chi_square,
        "spectrum_degrees": float(degrees),
        "spectrum_p_value": chdtrc(degrees, max(fit.chi_square, 0)) if degrees else np.nan,
    }


def _response(folded: Folded, fit: SpectralFit, photons: Photons) -> dict[str, Any]:
    """What the model predicts, and all that another program needs to fit its own."""
    members, (counts, errors, _) = _merging(folded.channels)[1], _measured(folded.channels)
    emitted = folded.photons(fit.values)
    expected = folded.areas @ emitted
    pulls = np.sign(counts - expected) * np.sqrt(folded.deviances(fit.values).clip(0))
    return {
        "channel_model": ("channel", members @ expected),
        "channel_residual": ("channel", members @ pulls / np.sqrt(members.sum(axis=1))),
        "channel_background": ("channel", (members @ (errors**2 - counts)).clip(0)),
        "true_low": ("true_bin", folded.edges[:-1]),
        "true_high": ("true_bin", folded.edges[1:]),
        "folding": (("channel", "true_bin"), members @ folded.areas),
    } | {key: ("true_bin", each) for key, each in photons.named({"": emitted}, "true_").items()}


def _doubts(fit: SpectralFit, model: Model, p_value: float) -> list[str]:
    notes = []
    if not fit.converged:
        notes.append(
            f"The fit of {model.name} did not converge. Try a --model with fewer parameters."
        )
    elif loose := [n for n in model.starts if np.isnan([fit.lows[n], fit.highs[n]]).any()]:
        notes.append(f"The data do not bound the spectrum's {' and '.join(loose)} on both sides.")
    if p_value < BAD_FIT:
        notes.append(
            f"The model {model.name} does not fit the spectrum (p = {p_value:.2g}), so its errors "
            "are too small. Try another --model, or a narrower --energy."
        )
    return notes


def _count_spectrum(
    runs: Sequence[Run], aperture: Aperture, timing: Timing | None
) -> Part | LeftOut:
    """Of the events whose cones fit the source, less their background."""
    pairs = [(run.seen.energy, run.net_weights(aperture, timing)) for run in runs if run.seen]
    energies, weights = (np.concatenate(each) for each in zip(*pairs, strict=True))
    if len(own := np.unique(energies[weights != 0])) < 2:
        return "Too few events fit the source for a spectrum."
    edges = np.geomspace(own[0], own[-1], _COUNT_CHANNELS + 1)
    counts, squares = (np.histogram(energies, edges, weights=w)[0] for w in (weights, weights**2))
    columns = {"low": edges[:-1], "high": edges[1:], "counts": counts}
    columns["counts_error"] = np.sqrt(squares.clip(1))
    return Part(
        {f"channel_{key}": ("channel", each) for key, each in columns.items()}, [_OF_COUNTS]
    )
