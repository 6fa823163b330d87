"""The energy scale: a factor that is given, or fitted to the events' line and to their cones."""

import logging

import numpy as np
import xarray as xr

from conebin.events.poses import default_frame
from conebin.events.select import select_events
from conebin.events.spectrum import Line, find_lines
from conebin.events.table import VARIABLES
from conebin.imaging.responses import stored_lines
from conebin.imaging.settings import Settings
from conebin.inference.survey import find_clear_sources
from conebin.physics.lines import ALL_LINES, ISOTOPES, parse_emitters
from conebin.responses.cone.examination import CONE_OFFSET, ENERGY_SCALE, Alignment
from conebin.responses.cone.survey import Survey
from conebin.responses.lines import WINDOW_FWHMS, WORST_SCALE, stated_lines
from conebin.responses.projection import Observation
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_ROUNDS = 2
_USUAL_TANGENT = 0.5
"""tan(θ/2), which turns an offset of the cones into an error of the scale."""


def with_gain(events: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The events with every energy multiplied by the gain, which their attrs record."""
    if settings.gain is None:
        return events
    gain = _fitted(events, settings) if settings.gain == "auto" else float(settings.gain)
    return _scaled(events, gain).assign_attrs(gain=gain)


def _scaled(events: xr.Dataset, gain: float) -> xr.Dataset:
    measured = (name for name in VARIABLES if name in events and name != "true_energy")
    names = [name for name in measured if VARIABLES[name].units == "keV"]
    return events.assign({name: events[name].copy(data=gain * events[name].data) for name in names})


def _fitted(events: xr.Dataset, settings: Settings) -> float:
    peaks = find_lines(events)
    is_all = settings.line is not None and ALL_LINES in parse_emitters(settings.line)
    lines = () if is_all else stated_lines(events, settings.line) or stored_lines(settings)
    if lines and peaks and (gain := _to_nearest(peaks[0], lines, WORST_SCALE)):
        origin = f"which puts the peak at {peaks[0].energy:.1f} keV on its line"
    else:
        gain, error = _from_cones(events, settings, peaks[0] if peaks else None)
        origin = f"from the cones' angles alone, and good to {error:.1%}"
        known = tuple(line for each in ISOTOPES.values() for line in each)
        moved = peaks and peaks[0]._replace(energy=gain * peaks[0].energy)
        if moved and (closer := _to_nearest(moved, known, 2 * error)):
            gain *= closer
            origin = f"since by the cones' angles the peak is at {closer * moved.energy:g} keV"
    logger.info("The gain is %.4f, %s. All energies are multiplied by it.", gain, origin)
    return gain


def _to_nearest(peak: Line, lines: tuple[float, ...], reach: float) -> float | None:
    """The factor that puts a peak on one of the lines, if one is within a share `reach` of it."""
    factor = min((line / peak.energy for line in lines), key=lambda each: abs(each - 1))
    return factor if abs(factor - 1) < reach else None


def _from_cones(events: xr.Dataset, settings: Settings, peak: Line | None) -> tuple[float, float]:
    """The gain with which the cones of the point sources meet, and its relative error."""
    reach = WINDOW_FWHMS * peak.fwhm if peak else 0
    events = select_events(
        events, energy=(peak.energy - reach, peak.energy + reach) if peak else None
    )
    survey, gain = Survey(find_clear_sources), 1.0
    for _ in range(_ROUNDS):
        seen = Observation(
            _scaled(events, gain), settings.frame or default_frame(events), seed=settings.seed
        )
        emission = survey.near(seen) if settings.volume else survey.far(seen)
        if not len((alignment := Alignment(emission)).points):
            raise InputError(
                "--gain auto needs a named line that the spectrum shows, or a clear point source. "
                "Name the line with --line, or give the gain as a number."
            )
        fit = alignment.fitted(ENERGY_SCALE)
        gain /= 1 + float(fit.values[0])
    shared = CONE_OFFSET * np.radians(emission.columns.profile.fwhm) / _USUAL_TANGENT
    return gain, float(np.hypot(fit.errors[0], shared))
