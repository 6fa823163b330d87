"""The backgrounds that a user names, as columns that are fitted together with the sky."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from conebin.events.checks import as_events
from conebin.events.select import within
from conebin.responses.components import Component
from conebin.responses.projection import Projection, Window
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

OFF_SOURCE = "off-source"
FEWEST_EVENTS = 50
"""A measured background needs this many events to have a shape."""

Choice = str | xr.Dataset


def add_backgrounds(
    projection: Projection, choices: Sequence[Choice], unselected: xr.Dataset
) -> Projection:
    """With a column for each background, in each energy band.

    A background is "flat", "shuffled", "sidebands", or the events of an off-source run. Side bands
    come from the `unselected` events, which have not been through the energy window.
    """
    added, lines = [], projection.observation.energies.lines
    for name, choice in _named(choices).items():
        for band in range(max(len(projection.windows), 1)):
            label = f"{name}, {lines[band]:g} keV" if len(projection.windows) > 1 else name
            shape = _shape(projection, band, name, choice, unselected)
            new = replace(shape, name=label, is_rough=name == "shuffled")
            *others, last = projection.backgrounds or [None]
            if last and last.repeats(new):
                projection = replace(projection, backgrounds=(*others, new))
            else:
                added.append(new)
    if added:
        logger.info("Fitting the background with the sky: %s.", "; ".join(c.name for c in added))
    return projection.with_backgrounds(added)


def _named(choices: Sequence[Choice]) -> dict[str, Choice]:
    """Each background once, by its name. Several off-source runs are numbered."""
    runs = [each for each in choices if not isinstance(each, str)]
    named: dict[str, Choice] = {each: each for each in choices if isinstance(each, str)}
    for number, run in enumerate(runs, 1):
        named[f"{OFF_SOURCE} {number}" if len(runs) > 1 else OFF_SOURCE] = as_events(run)
    return named


def _shape(
    projection: Projection, band: int, name: str, choice: Choice, unselected: xr.Dataset
) -> Component:
    if name == "flat":
        return projection.flat_background(band)
    if name == "shuffled":
        return projection.shuffled_background(band)
    energies = projection.events["e1"] + projection.events["e2"]
    windows = projection.windows or ((float(energies.min()), float(energies.max())),)
    low, high = window = windows[band]
    if isinstance(choice, str):
        below = max([2 * low - high, *(end for _, end in windows if end <= low)])
        above = min([2 * high - low, *(start for start, _ in windows if start >= high)])
        sides = (below, np.nextafter(low, 0)), (np.nextafter(high, np.inf), above)
        events = [within(unselected, {"energy": side}) for side in sides]
    else:
        events = [within(choice, {"energy": window})]
    return projection.measured_background(band, events, partial(_require_events, choice, window))


def _require_events(choice: Choice, window: Window, count: float) -> None:
    if count >= FEWEST_EVENTS:
        return
    span = f"{window[0]:.1f} to {window[1]:.1f} keV"
    if isinstance(choice, str):
        cause = f"The side bands beside {span} hold {count:.0f} usable events"
        remedy = "Give events from outside that window too, narrow it with --energy"
    else:
        cause = f"The off-source run holds {count:.0f} usable events from {span}"
        remedy = "Give a longer run of the same camera"
    raise InputError(
        f"{cause}, and a background needs {FEWEST_EVENTS}. {remedy}, or use --background shuffled."
    )
