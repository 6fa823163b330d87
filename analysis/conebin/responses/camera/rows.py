"""Events as the rows of a camera's response: one each, or on the sky merged if they are many."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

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
_SLICE, _KINDS = 0.125, 1000
"""A continuum's events are merged within steps of this much in ln E, each with its own kinds."""


@dataclass(frozen=True)
class Rows:
    cones: Cones
    classes: Index
    energies: Vector
    """E₁ + E₂ in keV."""
    bin_size: float = 0.0
    """Radians; zero where every event is its own row."""

    @classmethod
    def of(cls, cones: Cones, events: xr.Dataset, origins: Origins) -> Self:
        """One for each of the events, whose `cones` these are."""
        return cls(cones, origins.classes(cones, has_many_hits(events)), total_energies(events))

    @property
    def tempo(self) -> Vector:
        """The rate of events at each one's time, over the mean rate."""
        return np.ones(len(self.cones)) if self.cones.paces is None else 1 / self.cones.paces


def total_energies(events: xr.Dataset) -> Vector:
    return (events["e1"] + events["e2"]).to_numpy().astype(float)


def near_rows(events: xr.Dataset, origins: Origins) -> Rows:
    cones = paced(cones_of(events), events) if "path" in events.attrs else cones_of(events)
    return Rows.of(cones, events, origins)


def far_rows(events: xr.Dataset, frame: str, origins: Origins, cap: Cap) -> Rows:
    """Events are merged only with others of their lever arm and number of hits."""
    if events.sizes["event"] <= MOST_ROWS:
        return Rows.of(cones_of(events := events.compute(), frame), events, origins)
    step, groups = origins.profile.half_width / 2, defaultdict[int, list[Cones]](list)
    steps: dict[int, float] = {}
    for block in blocks(events):
        cones = cones_of(block, frame)
        kinds = origins.classes(replace(cones, theta=np.zeros(len(cones))), has_many_hits(block))
        if not origins.line and origins.swapped.any():  # The swapped cone follows the energy.
            kinds += _KINDS * np.rint(np.log(total_energies(block)) / _SLICE).astype(int)
        for kind in np.unique(kinds).tolist():
            parts = [*groups[kind], cones[np.flatnonzero(kinds == kind)]]
            some, steps[kind] = merge_cones(parts, cap, steps.get(kind, step), MOST_ROWS)
            groups[kind] = [some]
    most = MOST_ROWS // len(groups)
    merged = [merge_cones(parts, cap, steps[kind], most) for kind, parts in groups.items()]
    cones = join(each for each, _ in merged)
    slices, kinds = np.divmod(np.repeat(list(groups), [len(each) for each, _ in merged]), _KINDS)
    size = np.sqrt(
        np.average([s**2 for _, s in merged], weights=[c.weights.sum() for c, _ in merged])
    )
    classes = origins.classes(cones, origins.is_long(kinds))
    return Rows(cones, classes, np.exp(slices * _SLICE), float(size))
