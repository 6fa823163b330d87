"""Names what keeps a model from fitting, from the events' own cones."""

import math
from dataclasses import replace

import numpy as np

from conebin.events.table import ENERGIES, has_positions
from conebin.responses.cone.cones import cones_of, sample_events
from conebin.responses.cone.examination import Alignment
from conebin.responses.cone.near_field import viewing_distance
from conebin.responses.cone.survey import Emission, Survey, lone_point
from conebin.responses.projection import Examination, Observation, Projection, SourceFinder
from conebin.support.arrays import Vector
from conebin.support.progress import silenced

_CHECKED_EVENTS = 2_000
_CLEAR_GAIN = 16.0
"""Nats. The best spot of an empty sky adds under 10."""
_LEAST_ADVANTAGE = 1.05
"""Near sources have more freedom, so they must explain this much more than far ones."""


def examine(
    projection: Projection, find: SourceFinder, emission: Emission | None, *, suspect: bool
) -> Examination:
    """With the `emission` that the projection has found already, if it has."""
    observation, grid = projection.observation, projection.grid
    is_far = not grid.homogeneous(grid.points()[:1])[0, 3]
    if emission is not None:
        found = Alignment(emission).examination()
        suspect |= bool(found.causes) or any(x > 2 * n + 10 for x, n in found.aspects.values())
    elif suspect and all(name in observation.events for name in ENERGIES):
        with silenced():
            emission = Survey(find).far(observation) if is_far else Survey(find).near(observation)
        # The projection has tests of its own, and no column for what lies beyond it.
        found = replace(Alignment(emission).examination(), aspects={})
        found.causes[:0] = _beyond(projection, emission) if is_far else []
    else:
        return Examination()
    if suspect and is_far and (near := near_source(observation, find)):
        found = replace(found, causes=[near])  # That upsets every other test.
    return found


def hints_at_a_shift(projection: Projection, position: Vector) -> bool:
    """Whether the cones of the source at `position` call for an examination."""
    observation = projection.observation
    if not has_positions(observation.events):
        return False
    source = projection.grid.homogeneous(position)[0]
    return Alignment(lone_point(observation, source, projection.arm_fwhm)).hints_at_a_shift()


def _beyond(projection: Projection, emission: Emission) -> list[str]:
    outside = emission.sources[projection.grid.locate(emission.sources) < 0]
    return [
        f"A source at {projection.grid.describe(source)} lies outside the field, and can give "
        f"false sources inside it. {projection.wider}"
        for source in outside[:1]
    ]


def near_source(observation: Observation, find: SourceFinder) -> str | None:
    """If the cones meet at a finite distance, a sentence that names a volume."""
    if observation.frame != "camera" or not has_positions(observation.events):
        return None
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
            return None
    positions = places[close] / w[close]
    margin = 0.3 * viewing_distance(cones.apexes, positions[0])
    digits = 1 - math.ceil(math.log10(margin))
    low, high = (
        np.round(p, digits) for p in (positions.min(0) - margin, positions.max(0) + margin)
    )
    x, y, z = positions[0]
    volume = ",".join(f"{a:zg}:{b:zg}" for a, b in zip(low, high, strict=True))
    return (
        f"The cones meet near ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm, so near that parallax blurs or "
        f"misplaces a far-field image. Try --volume={volume}"
    )
