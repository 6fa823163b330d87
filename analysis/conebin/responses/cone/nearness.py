"""Noticing that a source is too near for a far-field image."""

import math
import warnings

import numpy as np

from conebin.events.table import has_positions
from conebin.grids.volume import Volume
from conebin.responses.cone.cones import cones_of, sample_events
from conebin.responses.cone.search import CLEAR_GAIN, find_directions, find_positions
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import ConebinWarning
from conebin.support.progress import silenced

_CHECKED_EVENTS = 2_000
_LEAST_ADVANTAGE = 1.05
"""Near sources have more freedom, so they must explain this much more than far ones."""


def warn_if_near(model: Model, *, seed: int = 0) -> None:
    """Warn if the cones of a far-field model meet at a finite distance, and name a volume."""
    if isinstance(model.grid, Volume) or model.grid.frame != "camera":
        return
    if not has_positions(model.events):
        return
    cones = cones_of(sample_events(model.events, _CHECKED_EVENTS, seed))
    assert cones.apexes is not None
    middle, radius = cones.apexes.mean(axis=0), np.sqrt(cones.apexes.var(axis=0).sum())
    with silenced():
        near = find_positions(cones, most=2)
        places, w = near.sources[:, :3], near.sources[:, 3:]
        # Near enough that parallax across the camera blurs a far-field image.
        offsets = np.linalg.norm(places - w * middle, axis=1)
        close = radius * w[:, 0] > near.profile.half_width * offsets
        if (
            not close.any()
            or near.gain < _LEAST_ADVANTAGE * find_directions(cones, most=4).gain + CLEAR_GAIN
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


def viewing_distance(apexes: Matrix, position: Vector) -> float:
    """To the nearer scatters, which see the finest detail."""
    return max(float(np.quantile(np.linalg.norm(apexes - position, axis=1), 0.1)), 1.0)
