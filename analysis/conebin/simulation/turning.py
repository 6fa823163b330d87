"""A camera that turns while it observes."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from conebin.events.orientation import pointing_at
from conebin.events.poses import attitudes
from conebin.events.table import POINTING, make_events
from conebin.formats.megalib.attitude import read_orientation
from conebin.grids.directions import frame_rotation
from conebin.simulation.analog import Beams
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

OrientationLike: TypeAlias = xr.Dataset | str | os.PathLike[str]
# From the times of a steady source's photons to those that a light curve gives them.
Clock: TypeAlias = Callable[[Vector], Vector]
Clocks: TypeAlias = Callable[[Index, Vector], Vector]  # given each photon's component

# Photons are thrown in bunches that share an attitude. Each has a random moment of its own. Few
# hold two events, or the waits between bunches would pass for pauses in the run.
_LARGEST_BUNCH, _EVENTS_PER_BUNCH = 64, 0.2
# The events of one bunch get times apart, over which the camera turns by less than this.
_SLIP = 1e-3  # degrees


@dataclass(frozen=True)
class Turning:
    """The attitudes of a run, and the frame that its sky is given in."""

    orientation: xr.Dataset
    frame: str

    @property
    def span(self) -> tuple[float, float]:
        start, stop = self.orientation["time"].values[[0, -1]]
        return start, stop

    def aimed(
        self,
        beams: Beams,
        photons: Index,
        random: np.random.Generator,
        efficiency: float,
        clocks: Clocks,
    ) -> tuple[Beams, Index, Vector]:
        """Bunches of each beam's photons, as the camera sees them at a moment of their own."""
        chosen, sizes = in_bunches(photons, efficiency)
        beams, times = beams[chosen], random.uniform(*self.span, len(chosen))
        turns = self.to_camera(clocks(beams["component"], times))
        beams["patch"]["rotation"] = turns @ beams["patch"]["rotation"]
        beams["electric"] = np.einsum("nij,nj->ni", turns, beams["electric"])
        return beams, sizes, times

    def columns(
        self, times: Vector, random: np.random.Generator, clock: Clock
    ) -> dict[str, Vector]:
        times = clock(self.spread(times, random))
        return {"time": times, **self.pointing(times)}

    def to_camera(self, times: Vector) -> Matrix:
        """The rotations from the sky's frame to the camera's."""
        pointing = make_events(self.pointing(times))
        return attitudes(pointing).transpose(0, 2, 1) @ frame_rotation(self.frame, "galactic")

    def pointing(self, times: Vector) -> dict[str, Vector]:
        return dict(zip(POINTING, pointing_at(times, self.orientation).T, strict=True))

    def spread(self, times: Vector, random: np.random.Generator) -> Vector:
        """Move each time by a little, so that no two events share one."""
        known, turns = self.orientation["time"].values, attitudes(self.orientation)
        if len(known) == 1:
            return times
        row = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
        # At least the angle between the two attitudes.
        angle = np.degrees(np.linalg.norm(turns[row] - turns[row - 1], axis=(1, 2))) * np.pi / 2
        share = _SLIP / np.maximum(angle, 1) * random.uniform(-1, 1, len(times))
        return np.clip(times + share * (known[row] - known[row - 1]), known[0], known[-1])


def in_bunches(photons: Index, efficiency: float) -> tuple[Index, Index]:
    """Cut each beam's photons into bunches: the beam and the size of each."""
    size = int(np.clip(_EVENTS_PER_BUNCH / max(efficiency, 1e-9), 1, _LARGEST_BUNCH))
    counts = -(-photons // size)
    beam = np.repeat(np.arange(len(photons)), counts)
    sizes = np.full(len(beam), size)
    sizes[np.cumsum(counts)[counts > 0] - 1] -= (counts * size - photons)[counts > 0]
    return beam, sizes


def load_orientation(orientation: OrientationLike) -> xr.Dataset:
    """From a .ori file, or a Dataset with the four pointing variables along `time`."""
    if isinstance(orientation, str | os.PathLike):
        return read_orientation(orientation)
    names = ("time", *POINTING)
    if not (
        isinstance(orientation, xr.Dataset)
        and all(name in orientation and orientation[name].dims == ("time",) for name in names)
        and orientation.sizes["time"]
        and all(np.isfinite(orientation[name]).all() for name in names)
        and np.isfinite(attitudes(orientation)).all()
    ):
        raise InputError(
            "The orientation is unusable. Give a MEGAlib .ori file, or a Dataset that has finite "
            f"{', '.join(POINTING)} (galactic degrees, x and z at right angles) along time."
        )
    return orientation[list(POINTING)].drop_duplicates("time").sortby("time").compute()
