"""Finds the clear sources of a projection while it tunes the response's own parameters to them."""

from dataclasses import replace

import numpy as np

from conebin.inference.extended import groups_of
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.search import DEFAULT_THRESHOLD, Search
from conebin.inference.significance import resolutions_to
from conebin.inference.tuning import posterior, tuned
from conebin.responses.components import Component
from conebin.responses.projection import ClearSources, Projection
from conebin.support.progress import Advance, track

_CLEAR_GAIN = 16.0
"""Nats: as much as a source at the threshold adds."""
_MODEL_ERROR = 0.005
"""The share of a fit's gain that a second source can add by mending the profile of the first."""
_MOST_DISCS, _POINTS_TRIED = 7, 4
_SHARPER = 0.8
"""A point on discs must show an ARM that is this much narrower than theirs."""
_CHAIN, _LINK = 5, 3.2
"""So many sources, each within so many resolutions of another, are extended emission."""
_SMALLEST_DISC = 1.5
"""Resolutions. A smaller radius mends the profile of a real camera, and is no sign of size."""
_LIGHT_TAILS = 0.4
"""Real cameras have heavier tails, and extended emission makes them lighter."""


Trial = tuple[Likelihood, Mixture]


def find_clear_sources(projection: Projection, most: int) -> ClearSources:
    trial = _adapted(Likelihood(projection), Mixture.of(projection.backgrounds))
    with track("Finding the emission") as advance:
        trial = _grown(trial, most, advance)
        given, fitted = (
            projection.tuning and projection.tuning.given_fwhm,
            trial[0].projection.arm_fwhm,
        )
        if _is_chain(*trial):
            trial = _as_discs(*trial, fitted / 2)
        elif given and fitted > 2 * given:
            trial = _without_small_sizes(*_settled(*_as_discs(*trial, given)))
        elif trial[1].places and _may_be_extended(*trial) and (discs := _with_sizes(*trial)):
            trial = _without_small_sizes(*_grown(discs, min(most, _MOST_DISCS), advance))
        if trial[1].places and all(each.size for each in trial[1].places):
            trial = _with_points_on_top(*trial) or trial
        if given:
            trial = _at_width(*trial, given)
    likelihood, mixture = trial
    order = np.argsort(-mixture.counts)[: np.count_nonzero(mixture.counts)]
    places, shares = (
        [mixture.places[k] for k in order],
        mixture.counts[order] / likelihood.observed.sum(),
    )
    return ClearSources(likelihood.projection, places, shares, _gain(*trial))


def _grown(trial: Trial, most: int, advance: Advance) -> Trial:
    while len(trial[1].places) < most and not _is_chain(*trial):
        search = Search(trial[0], DEFAULT_THRESHOLD)
        larger = search.larger(trial[1])
        if not (better := _settled(trial[0], larger) if larger else _split(*trial, search)):
            break
        trial = better
        advance(1)
    return trial


def _adapted(likelihood: Likelihood, mixture: Mixture) -> Trial:
    """With the first component, the projection's own background, reshaped."""
    own, shares = len(mixture.places), mixture.amounts / likelihood.observed.sum()
    columns = np.delete(likelihood.columns(mixture), own, axis=0)
    places = [*mixture.places, *(each.place for each in mixture.components if each.place)]
    radius = max((each.size for each in places), default=0.0)
    likelihood = Likelihood(likelihood.projection.adapted(columns, np.delete(shares, own), radius))
    components = (*likelihood.projection.backgrounds, *mixture.components[1:])
    return likelihood, likelihood.climb(replace(mixture, components=components), False)


def _is_chain(likelihood: Likelihood, mixture: Mixture) -> bool:
    near = [np.sum(resolutions_to(likelihood, p, mixture) < _LINK) > 1 for p in mixture.places]
    return int(np.sum(near)) >= _CHAIN and not _has_sizes(mixture)


def _as_discs(likelihood: Likelihood, mixture: Mixture, fwhm: float) -> Trial:
    """The sources as wide as they were, under a response of this sharper `fwhm` if it may be."""
    sharper = _sharper(likelihood, likelihood.projection.arm_fwhm / fwhm)
    places = []
    for place in mixture.places:
        wide, sharp = (each.response.resolution(place) for each in (likelihood, sharper))
        # A disc's radius is two σ, and a resolution is 1.18 σ.
        square = place.size**2 + (2 / 1.18) ** 2 * max(wide**2 - sharp**2, 0)
        places.append(place._replace(size=float(np.sqrt(square)) or sharp))
    return sharper, replace(mixture, places=tuple(places))


def _at_width(likelihood: Likelihood, mixture: Mixture, fwhm: float) -> Trial:
    """With the width fixed at the lowest that it may have. Discs stay as wide as they were."""
    sharper, discs = _as_discs(likelihood, mixture, fwhm)
    tuning = sharper.projection.tuning
    assert tuning is not None
    highest = np.where(np.equal(tuning.names, "width"), tuning.lowest, tuning.highest)
    fixed = replace(sharper.projection, tuning=tuning._replace(highest=highest))
    sharper = Likelihood(fixed.retuned(np.minimum(tuning.values, highest)))
    if mixture.places and not _has_sizes(mixture):
        return _settled(sharper, mixture)
    pairs = zip(mixture.places, discs.places, strict=True)
    return sharper, replace(mixture, places=tuple(disc if old.size else old for old, disc in pairs))


def _with_points_on_top(likelihood: Likelihood, mixture: Mixture) -> Trial | None:
    """A point on extended emission gives the ARM, which the emission's edges only bound."""
    columns, wide = likelihood.columns(mixture), likelihood.projection.arm_fwhm
    discs = [
        Component(column, place=place)
        for column, place in zip(columns, mixture.places, strict=False)
    ]
    frozen = Mixture((), np.zeros(0), (*mixture.components, *discs), np.roll(mixture.amounts, 1))
    for _ in range(_POINTS_TRIED):
        sharper = _sharper(likelihood, 1.5)
        if not (larger := Search(sharper, DEFAULT_THRESHOLD).larger(frozen)):
            return None
        sharper, found = _settled(sharper, larger)
        if sharper.projection.arm_fwhm < _SHARPER * wide or _is_sharpest(sharper):
            break
        # It is wide, so it mends the discs, and is no point.
        patch = Component(sharper.columns(found)[0], place=found.places[0]._replace(size=wide))
        frozen = likelihood.climb(frozen.with_components([patch]))
    else:
        return None
    _, spread = _as_discs(likelihood, mixture, sharper.projection.arm_fwhm)
    return sharper, sharper.climb(spread.with_source(found.places[0], found.counts[0]), False)


def _gain(likelihood: Likelihood, mixture: Mixture) -> float:
    """In nats, over a ratio of 1 to the shuffled events."""
    total = likelihood.observed.sum()
    return posterior(likelihood, mixture) - float(total * np.log(total) - total)


def _settled(likelihood: Likelihood, mixture: Mixture) -> Trial:
    """The backgrounds' shapes and the response's parameters in turn. Each moves the other."""
    sized = _has_sizes(mixture)
    for _ in range(1 if len(mixture.places) > (1 if sized else 3) else 2):
        likelihood, mixture = tuned(*_adapted(likelihood, mixture), sized=sized)
    return likelihood, mixture


def _sharper(likelihood: Likelihood, factor: float) -> Likelihood:
    tuning = likelihood.projection.tuning
    assert tuning is not None
    values = tuning.values - np.log(factor) * np.equal(tuning.names, "width")
    return Likelihood(likelihood.projection.retuned(values.clip(tuning.lowest, tuning.highest)))


def _split(likelihood: Likelihood, mixture: Mixture, search: Search) -> Trial | None:
    """The fit with a source as two, where the response had widened to cover both."""
    gain = _gain(likelihood, mixture)
    for split in search.splits(mixture, absorbed=True):
        trial = _settled(_sharper(likelihood, 1.3), split)
        if _gain(*trial) > gain * (1 + _MODEL_ERROR) + _CLEAR_GAIN:
            return trial
    return None


def _is_sharpest(likelihood: Likelihood) -> bool:
    """Whether the width is about as narrow as the user says that it is."""
    tuning = likelihood.projection.tuning
    return _SHARPER * likelihood.projection.arm_fwhm < ((tuning and tuning.given_fwhm) or 0)


def _has_sizes(mixture: Mixture) -> bool:
    return any(place.size for place in mixture.places)


def _may_be_extended(likelihood: Likelihood, mixture: Mixture) -> bool:
    tuning = likelihood.projection.tuning
    if tuning and tuning.values[tuning.names.index("tails")] < _LIGHT_TAILS:
        return True
    return any(group.is_wide for group in groups_of(likelihood, mixture))


def _with_sizes(likelihood: Likelihood, mixture: Mixture) -> Trial | None:
    """The fit of discs under a sharper response, if it is clearly better than that of points."""
    trial, discs = _settled(*_as_discs(likelihood, mixture, likelihood.projection.arm_fwhm / 2))
    is_large = any(
        each.size > _SMALLEST_DISC * trial.response.resolution(each) for each in discs.places
    )
    return (
        (trial, discs)
        if is_large and _gain(trial, discs) > _gain(likelihood, mixture) + _CLEAR_GAIN
        else None
    )


def _without_small_sizes(likelihood: Likelihood, mixture: Mixture) -> Trial:
    """Each source is a point again, unless it is clearly larger."""
    for index, place in enumerate(mixture.places):
        places = (*mixture.places[:index], place._replace(size=0.0), *mixture.places[index + 1 :])
        point = likelihood.climb(replace(mixture, places=places), False)
        is_small = place.size < _SMALLEST_DISC * likelihood.response.resolution(place) / 2
        if is_small or likelihood.value(point) > likelihood.value(mixture) - _CLEAR_GAIN / 2:
            mixture = point
    return likelihood, mixture
