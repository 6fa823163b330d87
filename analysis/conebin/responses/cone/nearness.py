"""Noticing that a source is too near for a far-field image."""

import math
import warnings
from dataclasses import replace

import numpy as np

from conebin.events.table import has_positions
from conebin.responses.cone.cones import cones_of, sample_events
from conebin.responses.cone.near_field import viewing_distance
from conebin.responses.cone.survey import Survey
from conebin.responses.projection import Observation, SourceFinder
from conebin.support.errors import ConebinWarning
from conebin.support.progress import silenced

_CHECKED_EVENTS = 2_000
_CLEAR_GAIN = 16.0
"""Nats. The best spot of an empty sky adds under 10."""
_LEAST_ADVANTAGE = 1.05
"""Near sources have more freedom, so they must explain this much more than far ones."""


def warn_if_near(observation: Observation, find: SourceFinder) -> None:
    """Warn if the cones of a far-field image meet at a finite distance, and name a volume."""
    if observation.frame != "camera" or not has_positions(observation.events):
        return
    events = sample_events(observation.events, _CHECKED_EVENTS, observation.seed)
    sample, cones = replace(observation, events=events), cones_of(events)
    assert cones.apexes is not None
    middle, radius = cones.apexes.mean(axis=0), np.sqrt(cones.apexes.var(axis=0).sum())
    with silenced():
        near = Survey(find, most_sources=2).near(sample)
        places, w = near.sources[:, :3], near.sources[:, 3:]
        # Near enough that parallax across the camera blurs a far-field image.
        offsets = np.linalg.norm(places - w * middle, axis=1)
        close = radius * w[:, 0] > near.columns.profile.half_width * offsets
        if (
            not close.any()
            or near.gain
            < _LEAST_ADVANTAGE * Survey(find, most_sources=4).far(sample).gain + _CLEAR_GAIN
        ):
            return
    positions = places[close] / w[close]
    margin = 0.3 * viewing_distance(cones.apexes, positions[0])
    digits = 1 - math.ceil(math.log10(margin))
    low, high = (
        np.round(p, digits) for p in (positions.min(0) - margin, positions.max(0) + margin)
    )
    x, y, z = positions[0]
    volume = ",".join(f"{a:zg}:{b:zg}" for a, b in zip(low, high, strict=True))
    warnings.warn(
        f"The cones meet near ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm, so near that parallax blurs or "
        f"misplaces a far-field image. Try --volume={volume}",
        ConebinWarning,
        stacklevel=2,
    )
