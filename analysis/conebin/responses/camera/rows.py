"""Events as the rows of a camera's response: one each, or on the sky merged if they are many."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from conebin.events.table import blocks
from conebin.responses.camera.origins import Origins, has_many_hits
from conebin.responses.cone.carried import paced
from conebin.responses.cone.cones import Cones, cones_of, join
from conebin.responses.cone.merging import Cap, merge_cones
from conebin.support.arrays import Index, Vector

MOST_ROWS = 200_000
"""On the sky."""


@dataclass(frozen=True)
class Rows:
    cones: Cones
    classes: Index
    bin_size: float = 0.0
    """Radians; zero where every event is its own row."""

    @property
    def tempo(self) -> Vector:
        """The rate of events at each one's time, over the mean rate."""
        return np.ones(len(self.cones)) if self.cones.paces is None else 1 / self.cones.paces


def near_rows(events: xr.Dataset, origins: Origins) -> Rows:
    cones = paced(cones_of(events), events) if "path" in events.attrs else cones_of(events)
    return Rows(cones, origins.classes(cones, has_many_hits(events)))


def far_rows(events: xr.Dataset, frame: str, origins: Origins, cap: Cap) -> Rows:
    """Events are merged only with others of their lever arm and number of hits."""
    if events.sizes["event"] <= MOST_ROWS:
        cones = cones_of(events := events.compute(), frame)
        return Rows(cones, origins.classes(cones, has_many_hits(events)))
    step, groups = origins.profile.half_width / 2, defaultdict[int, list[Cones]](list)
    steps: dict[int, float] = {}
    for block in blocks(events):
        cones = cones_of(block, frame)
        kinds = origins.classes(replace(cones, theta=np.zeros(len(cones))), has_many_hits(block))
        for kind in np.unique(kinds).tolist():
            parts = [*groups[kind], cones[np.flatnonzero(kinds == kind)]]
            some, steps[kind] = merge_cones(parts, cap, steps.get(kind, step), MOST_ROWS)
            groups[kind] = [some]
    most = MOST_ROWS // len(groups)
    merged = [merge_cones(parts, cap, steps[kind], most) for kind, parts in groups.items()]
    cones = join(each for each, _ in merged)
    kinds = np.repeat(list(groups), [len(each) for each, _ in merged])
    size = np.sqrt(
        np.average([s**2 for _, s in merged], weights=[c.weights.sum() for c, _ in merged])
    )
    return Rows(cones, origins.classes(cones, origins.is_long(kinds)), float(size))
