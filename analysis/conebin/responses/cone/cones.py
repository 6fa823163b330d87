"""Events as cones in the frame of an image."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.poses import placed, rotations_to
from conebin.events.table import (
    POSITIONS,
    blocks,
    cone_axes,
    cone_cosines,
    event_weights,
    has_positions,
    lever_arms,
    stacked,
)
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH

_USUAL_LEVER = 50.0
"""mm, for the events whose own is missing."""


@dataclass(frozen=True)
class Cones:
    """Unit `axes` (cones, 3), opening angles `theta` in radians, and the events each stands for.

    `apexes` are the places of the scatters; only the near field needs them.
    `levers` are the lever arms in mm, and `paces` are for a carried camera.
    """

    axes: Matrix
    theta: Vector
    weights: Vector
    apexes: Matrix | None = None
    levers: Vector | None = None
    paces: Vector | None = None

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, chosen: Index | slice) -> "Cones":
        arrays: list[Any] = [None if each is None else each[chosen] for each in self._arrays]
        return Cones(*arrays)

    @property
    def _arrays(self) -> list[Any]:
        return [getattr(self, each.name) for each in fields(self)]

    @cached_property
    def traits(self) -> Matrix:
        """What a cone's width may follow: the logarithm of its lever arm, and two of its angle."""
        levers = np.ones(len(self)) if self.levers is None else self.levers
        return np.array([np.log(levers), np.cos(self.theta), np.log(np.sin(self.theta) + 0.1)])

    @cached_property
    def packed(self) -> Matrix:
        """Rows of axis, θ and apex, as the kernels read them."""
        apexes = (0, 0, 0) if self.apexes is None else self.apexes.T
        return in_lanes(len(self), *self.axes.T, self.theta, *apexes)


def in_lanes(count: int, *rows: Vector | float) -> Matrix:
    """Rows of `count` values in float32, padded with zeros to whole lanes."""
    padded = np.zeros((len(rows), count + -count % WIDTH), np.float32)
    for target, row in zip(padded, rows, strict=True):
        target[:count] = row
    return padded


def join(parts: Iterable[Cones]) -> Cones:
    arrays: Any = zip(*(part._arrays for part in parts), strict=True)
    joined: list[Any] = [None if each[0] is None else np.concatenate(each) for each in arrays]
    return Cones(*joined)


def cones_of(events: xr.Dataset, frame: str | None = "camera", *, bare: bool = False) -> Cones:
    """Of selected events that are in memory. Without a frame, in the camera's own axes.

    `bare` cones have no apexes and no levers.
    """
    axes = cone_axes(events)
    apexes = stacked(events, POSITIONS[:3]) if has_positions(events) and not bare else None
    if frame is not None and (rotations := rotations_to(frame, events)) is not None:
        axes = np.einsum("nij,nj->ni", rotations, axes)
        apexes = None if apexes is None else placed(apexes, events, frame)
    theta = np.arccos(np.clip(cone_cosines(events), -1, 1))
    has_levers = apexes is not None or ("lever_arm" in events and not bare)
    levers = lever_arms(events) if has_levers else None
    if levers is not None and not (np.isfinite(levers) & (levers > 0)).all():
        levers = np.where(np.isfinite(levers) & (levers > 0), levers, _USUAL_LEVER)
    return Cones(axes, theta, event_weights(events), apexes, levers)


def cone_blocks(events: xr.Dataset, frame: str, *, bare: bool = False) -> Iterator[Cones]:
    return (cones_of(block, frame, bare=bare) for block in blocks(events))


def sample_events(events: xr.Dataset, limit: int, seed: int) -> xr.Dataset:
    """At most `limit` of the events, drawn at random, in their order and in memory."""
    total = events.sizes["event"]
    if total > limit:
        chosen = np.random.default_rng(seed).choice(total, limit, replace=False)
        events = events.isel(event=np.sort(chosen))
    return events.compute()
