"""Which source is measured, and in which time: the brightest or a given one, perhaps a burst."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conebin.formats.cosipy.response import cosi_response
from conebin.imaging.measuring.on_time import Run, given_timing
from conebin.imaging.pipeline import Pipeline, Selection
from conebin.imaging.responses import required_cosi_response
from conebin.imaging.settings import Settings
from conebin.inference.bands import tied_bands
from conebin.inference.infer import FittedSky, fit_sky
from conebin.inference.joint import likelihood_of
from conebin.inference.likelihood import Likelihood
from conebin.inference.source.aperture import Aperture
from conebin.inference.source.photometry import Target, brightest, photometry
from conebin.inference.source.timeline import outside
from conebin.inference.source.transient import Timing, burst_of_all_events, find_transient
from conebin.responses.components import Place
from conebin.responses.projection import Projection
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_LOOSE = 2.0
"""An on-time this many times a source's own still serves, and saves fitting the sky again."""


class _Look(NamedTuple):
    """The sky in one stretch of time, and the place in it that is asked about, if any."""

    likelihood: Likelihood
    sky: FittedSky
    place: Place | None


@dataclass(frozen=True)
class Sighting:
    target: Target
    timing: Timing | None
    """None if the whole time is used."""
    remarks: list[str]


def sight(pipeline: Pipeline, runs: Sequence[Run], settings: Settings) -> Sighting:
    """A burst in the whole rate is looked at first, since the whole time could bury it."""

    def look(timing: Timing | None) -> _Look:
        projection = _projection(pipeline, runs, timing, settings)
        likelihood = likelihood_of(tied_bands(projection))
        sky = pipeline.perform("infer", lambda: fit_sky(likelihood, settings.threshold))
        if settings.at is None:
            return _Look(likelihood, sky, brightest(likelihood, sky.result.mixture))
        return _Look(likelihood, sky, Place(0, likelihood.grid.position(settings.at)))

    def own_timing(seen: _Look) -> Timing | None:
        if seen.place is None:
            return None
        aperture = Aperture.of(seen.likelihood.projection, seen.place.position)
        return next(filter(None, (find_transient(each, aperture) for each in timelines)), None)

    timelines = [run.timeline for run in runs if run.timeline]
    timelines = timelines if len(timelines) == len(runs) else []
    if given := given_timing(runs, settings):
        seen = look(given)
        flare = own.flare if (own := own_timing(seen)) else None
        timing: Timing | None = given
        if flare and flare.start < given.on[1] and given.on[0] < flare.stop:
            start, stop = np.clip(flare[:2], *given.on).tolist()
            timing = given._replace(flare=flare._replace(start=start, stop=stop))
    else:
        tried, timing = next(filter(None, map(burst_of_all_events, timelines)), None), None
        if tried:
            with suppress(InputError):  # Too few of its events may be of use.
                timing = own_timing(seen := look(tried))
        if not timing:
            tried, timing = None, own_timing(seen := look(None))
        if timing and tried and _serves(tried, timing):
            timing = _within(tried, timing)
        elif timing and (timing.off or tried):
            first, seen = seen, look(timing)
            seen = _following(seen, first) if settings.at is None else seen
        if timing and timing.off:
            logger.info(
                "The source is a transient, so it is measured from %.14g to %.14g s, with the "
                "other times as its background. --on and --off change that.",
                *timing.on,
            )
    if seen.place is None:
        raise InputError(
            f"No source reaches {settings.threshold:g}σ, so there is none to take. Give a position "
            "with --at for an upper limit, or lower --threshold."
        )
    target = photometry(seen.likelihood, seen.sky, seen.place, fitted=settings.at is None)
    return Sighting(target, timing, seen.sky.remarks)


def _serves(tried: Timing, own: Timing) -> bool:
    """Whether it holds the source's flare, at least half its margins, and not much else."""
    assert own.flare is not None
    start, stop = (np.add(own.on, own.flare[:2]) / 2).tolist()
    holds = tried.on[0] <= start and stop <= tried.on[1]
    return bool(holds and np.ptp(tried.on) <= _LOOSE * np.ptp(own.on))


def _within(tried: Timing, own: Timing) -> Timing:
    """The on-time that was tried, and what that leaves of the source's own off-times."""
    off = tuple(part for each in own.off for part in outside(each, tried.on))
    return Timing(tried.on, off, own.flare)


def _following(seen: _Look, first: _Look) -> _Look:
    """With the source that is nearest to the first look's."""
    places, grid = seen.sky.result.mixture.places, seen.likelihood.grid
    if not places or first.place is None:
        return seen
    distances = grid.distances(first.place.position, seen.sky.result.mixture.positions(grid))
    return seen._replace(place=places[int(distances.argmin())])


def _projection(
    pipeline: Pipeline, runs: Sequence[Run], timing: Timing | None, settings: Settings
) -> Projection:
    """On a field that holds --at."""

    def project(**framing: object) -> Projection:
        def joined(with_background: bool) -> Projection:
            chosen = [
                run.during(timing, with_background=with_background) if timing else run.selection
                for run in runs
            ]
            bands = [band for each in chosen if each for band in _in_bands(each)]
            bands = [each._replace(settings=replace(each.settings, **framing)) for each in bands]  # type: ignore[arg-type]
            return pipeline.perform("project", lambda: pipeline.joined(bands))

        if timing and timing.off:
            with suppress(InputError):  # With too few events for a shape, there is little of it.
                return joined(True)
        return joined(False)

    projection = project()
    if settings.at is None:
        return projection
    position = projection.grid.position(settings.at)
    is_framed = settings.centre or settings.field or settings.healpix or settings.volume
    if not projection.grid.holds(position) and projection.searched is not None and not is_framed:
        projection = project(centre=settings.at, field=float(projection.grid.sides.max()))
    grid, response = projection.grid, projection.point_response
    if not grid.holds(position):
        remedy = "Widen --volume" if settings.volume else "Move the field with --centre"
        raise InputError(
            f"--at {grid.describe(position)} lies outside the field, whose middle is at "
            f"{grid.describe(grid.centroid(grid.points(), grid.cell_sizes()))} in the "
            f"{grid.frame} frame. {remedy}, or check --at and --frame."
        )
    if not any(response.reaches(Place(k, position)) for k in range(projection.domain.planes)):
        raise InputError(
            f"--at {grid.describe(position)} lies outside the camera's field of view, in the "
            f"{grid.frame} frame. Check --at and --frame."
        )
    return projection


def _in_bands(selection: Selection) -> list[Selection]:
    """COSI's response images one band at a time, and a spectrum needs them apart."""
    name, _, data, settings = selection
    if settings.line is not None or cosi_response(settings.response) is None:
        return [selection]
    bands = required_cosi_response(settings).bands(data, settings.energy)
    return [
        selection._replace(
            name=f"{name} {low:g} to {high:g} keV".strip(),
            settings=replace(settings, energy=(low, high)),
        )
        for low, high in bands
    ] or [selection]
