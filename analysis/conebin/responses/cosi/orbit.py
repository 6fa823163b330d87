"""The spacecraft's attitudes over the live time, and what the Earth hid in each."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from conebin.events.exposure import Poses
from conebin.events.orientation import pointing_at
from conebin.events.poses import attitudes
from conebin.events.table import POINTING
from conebin.formats.confinement import current_confinement
from conebin.formats.megalib.attitude import read_earth, read_orientation
from conebin.grids.directions import frame_rotation, to_vector
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError, warn

EARTH_RADIUS = 6378.1
"""km."""
_MOMENTS = 4000
_UNSHADOWED = (
    "the Earth's shadow is not allowed for: the flux of a source that it hid for a time is too "
    "low. Give an --orientation file with the altitude and the Earth's zenith."
)


@dataclass(frozen=True, eq=False)
class Orbit:
    """Moments that share out the live time, in `groups` that count as one attitude each."""

    rotations: Matrix
    """Of each group, from the spacecraft's axes to the image's frame."""
    groups: Index
    shares: Vector
    live_time: float | None = None
    zeniths: Matrix | None = None
    limbs: Vector | None = None
    """The cosine of the angle from the zenith to the Earth's limb."""

    @classmethod
    def of(cls, data: xr.Dataset, frame: str) -> "Orbit":
        """For events or binned counts. Each moment is a group of its own."""
        if data.attrs["kind"] == "counts":
            return _of_counts(data, frame)
        if frame in ("icrs", "galactic"):
            # An attitude file is the last of the events' inputs.
            for path in map(Path, data.attrs.get("inputs", [])[1:][-1:]):
                is_there = current_confinement().allows(path) and path.is_file()
                if is_there and "time" in data and len(earth := read_earth(path)):
                    return _of_events(data, read_orientation(path), earth, frame)
            warn(f"Nothing says where the Earth was, so {_UNSHADOWED}")
        poses = Poses.of(data, frame)
        moments = np.arange(len(poses.shares))
        return cls(poses.rotations, moments, poses.shares, data.attrs.get("live_time"))

    def grouped(self, degrees: float, most: int) -> "Orbit":
        """Attitudes within so many degrees become their mean; within more, if there are many."""
        from scipy.spatial.transform import Rotation

        turns = Rotation.from_matrix(self.rotations)
        quaternions, groups = turns.as_quat(), np.zeros(len(self.shares), np.intp)
        nearness = np.abs(quaternions @ quaternions[0])
        for group in range(1, most):
            if nearness.min() > np.cos(np.radians(degrees) / 2):
                break
            own = np.abs(quaternions @ quaternions[nearness.argmin()])
            groups[own > nearness] = group
            nearness = np.maximum(nearness, own)
        members = [groups == group for group in range(groups.max() + 1)]
        means = [turns[each].mean(self.shares[each]).as_matrix() for each in members]
        return replace(self, rotations=np.array(means), groups=groups)

    def in_view(self, directions: Matrix, hidden: float = 0.0) -> Matrix:
        """(groups, directions): shares of the live time. That behind the Earth counts `hidden`."""
        shares = np.bincount(self.groups, self.shares)[:, None] * np.ones(len(directions))
        if self.zeniths is not None and self.limbs is not None:
            for own in np.array_split(np.arange(len(self.groups)), 1 + shares.size // 50_000):
                behind = self.zeniths[own] @ directions.T < self.limbs[own, None]
                members = self.groups[own] == np.arange(len(shares))[:, None]
                shares -= (1 - hidden) * (members * self.shares[own]) @ behind
        return np.where(shares > 1e-12, shares, 0.0)


def _of_counts(counts: xr.Dataset, frame: str) -> Orbit:
    name, live_time = counts.attrs["inputs"][0], counts.attrs.get("live_time")
    still = Orbit(np.eye(3)[None], np.zeros(1, np.intp), np.ones(1), live_time)
    is_local = counts.attrs["axis_frame"] == "camera"
    if "orientation" not in counts.attrs:
        if is_local and frame == "camera":
            return still
        raise InputError(
            f"{name}: placing these counts on the sky takes the spacecraft's attitudes. Give its "
            "attitude file as --orientation."
        )
    if frame not in ("icrs", "galactic"):
        raise InputError("With an attitude file, COSI's counts take --frame icrs or galactic.")
    rows = read_orientation(path := Path(counts.attrs["orientation"]))
    known, clock = _clock(rows)
    start, stop = counts.attrs.get("span", known[[0, -1]])
    if len(known) == 1:
        known = clock = np.array([start, stop])
    if max(known[0] - start, stop - known[-1]) > 0.01 * (stop - start):
        raise InputError(
            f"{rows.inputs[0]} covers {known[0]:.12g} s to {known[-1]:.12g} s, but {name} runs "
            f"from {start:.12g} s to {stop:.12g} s. Give the attitude file of the whole run."
        )
    first, last = np.interp([start, stop], known, clock)
    if last <= first and len(rows["time"]) > 1:
        raise InputError(f"{rows.inputs[0]} has no live time while {name} was recorded.")
    if not len(earth := read_earth(path)):
        warn(f"{rows.inputs[0]} does not say where the Earth was, so {_UNSHADOWED}")
    times = np.interp(_steps(first, last), clock, known)
    return _at(times, np.ones(_MOMENTS), live_time or float(last - first), rows, earth, frame)


def _of_events(events: xr.Dataset, rows: xr.Dataset, earth: Matrix, frame: str) -> Orbit:
    """From the file and not the events' own pointing: a hidden source sends no events."""
    known, clock = _clock(rows)
    own = np.sort(events["time"].to_numpy())
    elapsed = np.interp(own, known, clock)
    steps, weights = _steps(elapsed[0], elapsed[-1]), np.ones(_MOMENTS)
    if "live_clock" in events and elapsed[-1] > elapsed[0]:  # It stands still between runs.
        gaps = np.searchsorted(elapsed, steps) - 1
        weights = np.diff(np.sort(events["live_clock"].to_numpy()))[gaps] / np.diff(elapsed)[gaps]
    live_time = events.attrs.get("live_time") or float(elapsed[-1] - elapsed[0])
    return _at(np.interp(steps, clock, known), weights + 1e-9, live_time, rows, earth, frame)


def _clock(rows: xr.Dataset) -> tuple[Vector, Vector]:
    """The rows' times, and the live seconds up to each."""
    known = rows["time"].to_numpy()
    live = rows["live"].to_numpy()[:-1] if "live" in rows else np.diff(known)
    return known, np.append(0, np.cumsum(live))


def _steps(first: float, last: float) -> Vector:
    """One in each equal stretch. Even steps could keep in time with the orbit."""
    return first + (last - first) / _MOMENTS * (
        np.arange(_MOMENTS) + (0.5 + np.arange(_MOMENTS) * (np.sqrt(5) - 1) / 2) % 1
    )


def _at(
    times: Vector, weights: Vector, live_time: float, rows: xr.Dataset, earth: Matrix, frame: str
) -> Orbit:
    turn, angles = frame_rotation("galactic", frame), pointing_at(times, rows)
    pointing = xr.Dataset({key: ("event", angles[:, k]) for k, key in enumerate(POINTING)})
    moments, shares = np.arange(len(times)), weights / weights.sum()
    orbit = Orbit(turn @ attitudes(pointing), moments, shares, live_time or None)
    if not len(earth):
        return orbit
    values = earth[:, 1], *to_vector(earth[:, 2], earth[:, 3]).T
    altitudes, *zenith = (np.interp(times, earth[:, 0], each) for each in values)
    zeniths = (turn @ zenith / np.linalg.norm(zenith, axis=0)).T
    limbs = -np.sqrt(1 - (EARTH_RADIUS / (EARTH_RADIUS + altitudes)) ** 2)
    return replace(orbit, zeniths=zeniths, limbs=limbs)
