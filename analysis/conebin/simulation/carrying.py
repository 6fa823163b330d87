"""A camera that is carried past near sources while it observes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conebin.cameras.camera import Camera
from conebin.events.path import CameraPath
from conebin.grids.directions import to_vector
from conebin.simulation.analog import BEAM, Beams
from conebin.simulation.beams import lit_by
from conebin.simulation.patches import solid_angles
from conebin.simulation.shapes import Point
from conebin.simulation.sky import Sky
from conebin.simulation.tables import centre_of
from conebin.simulation.turning import Clock, Clocks, in_bunches
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

_STEPS = 1000
_SLIP = 1e-4
"""The part of a step by which the events of one bunch are moved apart."""


def at_one_metre(sky: Sky) -> Sky:
    """With each flux read as that at 1 m, since the room's origin is no special place."""
    points = [each for each in sky.components if isinstance(each, Point) and each.distance]
    if len(points) < len(sky.components):
        raise InputError("With --path every source needs a place in the room. Use --near X,Y,Z.")
    if any(each.emission.light_curve for each in points):
        raise InputError("With --path every source is steady. Leave out its light curve.")
    return Sky(tuple(replace(p, flux=p.flux * (1e3 / (p.distance or 1)) ** 2) for p in points))


@dataclass(frozen=True)
class Carrying:
    """There is a beam for each source in each step of the path, and none in its gaps."""

    path: CameraPath
    camera: Camera
    sky: Sky

    @cached_property
    def steps(self) -> Matrix:
        """Rows of the start and the stop of each step."""
        time = self.path.time
        edges = np.union1d(np.linspace(time[0], time[-1], _STEPS), time)
        steps = np.array([edges[:-1], edges[1:]])
        return steps[:, self.path.is_known(steps.mean(axis=0))]

    @property
    def live_time(self) -> float:
        return float(np.diff(self.steps, axis=0).sum())

    def beams(self) -> tuple[Beams, Vector]:
        """As `make_beams` gives them. Each covers the camera throughout its step."""
        (starts, stops), sources = self.steps, self.sky.components
        source = np.repeat(np.arange(len(sources)), len(starts))
        first, last = (self._seen(source, np.tile(each, len(sources))) for each in (starts, stops))
        travel = self.path.at(stops)[1] - self.path.at(starts)[1]
        nearest = np.linalg.norm([first, last], axis=2).min(axis=0)
        nearest -= np.tile(np.linalg.norm(travel, axis=1), len(sources))
        radius = np.linalg.norm(np.ptp(self.camera.corners, axis=0)) / 2
        cosines = np.sqrt(1 - (radius / np.maximum(nearest, radius)) ** 2)
        beams = lit_by(self.sky, np.zeros(len(source), BEAM), source)
        beams["patch"]["turns"][:, 1] = 1
        beams["patch"]["drop"][:, 1] = np.where(nearest > radius, 1 - cosines, 2)
        strengths = [each.flux for each in sources] * (self._places**2).sum(axis=1)
        shares = np.outer(strengths, (stops - starts) / self.live_time).ravel()
        return beams, shares * solid_angles(beams["patch"])

    def aimed(
        self,
        beams: Beams,
        photons: Index,
        random: np.random.Generator,
        efficiency: float,
        clocks: Clocks,
    ) -> tuple[Beams, Index, Vector]:
        """Bunches of each beam's photons, from the source's place at a moment of their own."""
        chosen, sizes = in_bunches(photons, efficiency)
        source, step = np.divmod(chosen, self.steps.shape[1])
        starts, stops = self.steps[:, step]
        beams, times = beams[chosen], random.uniform(starts, stops, len(step))
        beams["source"] = pole = self._seen(source, times)
        pole = pole / np.linalg.norm(pole, axis=1, keepdims=True)
        across = np.cross(pole, np.eye(3)[np.abs(pole).argmin(axis=1)])
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        beams["patch"]["rotation"] = np.stack([across, pole, np.cross(across, pole)], axis=2)
        if beams["electric"].any():
            beams["electric"] = np.einsum("nji,nj->ni", self.path.at(times)[0], beams["electric"])
        return beams, sizes, times

    def columns(
        self, times: Vector, random: np.random.Generator, clock: Clock
    ) -> dict[str, Vector]:
        """The events' times, which no two share."""
        starts, stops = self.steps[:, np.searchsorted(self.steps[0], times, "right") - 1]
        return {"time": times + _SLIP * (random.uniform(starts, stops) - times)}

    @cached_property
    def _places(self) -> Matrix:
        records = self.sky.to_records()
        return np.array([to_vector(r["alpha"], r["delta"]) * r["distance"] for r in records])

    def _seen(self, source: Index, times: Vector) -> Matrix:
        """From the camera's centre, in its axes."""
        rotations, origins = self.path.at(times)
        offsets = np.einsum("nji,nj->ni", rotations, self._places[source] - origins)
        return offsets - centre_of(self.camera)
