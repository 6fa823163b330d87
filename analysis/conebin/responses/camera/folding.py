"""From true to measured energy, by transport from the very place of a source."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.exposure import Poses
from conebin.events.select import within
from conebin.events.table import cone_cosines, lever_arms
from conebin.physics.spectrum import Spectrum
from conebin.responses.camera.continuum import HIGHEST, SPILL
from conebin.responses.camera.rows import total_energies
from conebin.responses.projection import Folding, Observation
from conebin.support.arrays import Index, Vector

_STEP = 0.002
"""Of the bins of true energy, in ln E."""
_SHIFTS = np.arange(-12, 13)
"""An event also serves the bins this many steps away, with both its energies scaled alike. That
leaves a line's shape as sharp as it is, with a fifth of the noise."""
_MARGIN = float(np.exp(_STEP * _SHIFTS[-1]))
_PER_EVENT, _FEWEST, _MOST = 20, 100_000, 300_000
"""Effective events that are simulated."""
_FINE, _FOR_FINE = 0.02, 30_000
"""Channels this narrow in ln E are after a line, and get so many more from photons like theirs."""
_SELECTIONS: dict[str, Callable[[xr.Dataset], Vector]] = {
    "e1": lambda events: events["e1"].values,
    "e2": lambda events: events["e2"].values,
    "theta": lambda events: np.degrees(np.arccos(cone_cosines(events))),
    "lever_arm": lever_arms,
    "hits": lambda events: events["hits"].values,
}


class Transport:
    """An observation's camera in its poses, and its selections. All its bands share one."""

    def __init__(
        self, camera: Camera, poses: Poses, observation: Observation, lowest: float
    ) -> None:
        """Its channels start at `lowest` keV."""
        self._camera, self._poses, self._observation = camera, poses, observation
        count = int(np.log(HIGHEST / (SPILL * lowest)) / _STEP)
        self.edges = HIGHEST * np.exp(_STEP * np.arange(-count, 1))
        self._simulated = lru_cache(maxsize=2)(self._simulate)

    def events(self, place: Vector, channels: Vector) -> xr.Dataset:
        """Those that serve the channels, from (x, y, z, w), in order of measured energy."""
        effective = np.clip(_PER_EVENT * self._observation.events.sizes["event"], _FEWEST, _MOST)
        events = self._simulated(tuple(place), 0, len(self.edges) - 1, effective)
        if len(fine := np.flatnonzero(np.diff(np.log(channels)) < _FINE)):
            ends = channels[fine[0]] / _MARGIN, channels[fine[-1] + 1] * _MARGIN
            first, last = np.searchsorted(self.edges, ends)
            others = (events["true_energy"] < self.edges[first]) | (
                events["true_energy"] >= self.edges[last]
            )
            more = self._simulated(tuple(place), first, last, _FOR_FINE)
            events = xr.concat([events.isel(event=others.values), more], "event")
        measured = total_energies(events)
        chosen = np.flatnonzero(
            (measured >= channels[0] / _MARGIN) & (measured <= channels[-1] * _MARGIN)
        )
        return events.isel(event=chosen[np.argsort(measured[chosen])])

    def folded(
        self, events: xr.Dataset, channels: Vector, worth: Callable[[int, slice], Vector | float]
    ) -> Folding:
        """`worth` is what some of these `events` count for in the channel of a number."""
        count, measured = len(self.edges) - 1, total_energies(events)
        bins: Index = np.searchsorted(self.edges[1:-1], events["true_energy"].values)
        bounds = np.searchsorted(measured, np.outer(channels, np.exp(-_STEP * _SHIFTS)))
        areas, reach = np.zeros((len(channels) - 1, count + len(_SHIFTS) - 1)), _SHIFTS[-1]
        for k, (starts, stops) in enumerate(pairwise(bounds)):
            some = slice(first := starts.min(), stops.max())
            weights = events["weight"].values[some] * worth(k, some)
            for shift, (start, stop) in enumerate(zip(starts, stops, strict=True)):
                own = weights[start - first : stop - first]
                areas[k, shift : shift + count] += np.bincount(bins[start:stop], own, count)
        # The bins at the ends have fewer neighbours.
        served = np.convolve(np.ones(count), np.ones(len(_SHIFTS)), "same")
        return Folding(self.edges, areas[:, reach:-reach] / served)

    def _simulate(
        self, place: tuple[float, ...], first: int, last: int, effective: float
    ) -> xr.Dataset:
        """For one unit of emission in each bin between these edges."""
        # A warm cache needs no transport until a spectrum is asked for.
        from conebin.simulation.point_events import point_events

        seen = self._observation
        events = point_events(
            self._camera,
            self._poses,
            place,
            Spectrum.power_law(1, self.edges[first], self.edges[last]),
            effective=effective,
            seed=seen.seed,
            frame=seen.frame,
        )
        return within(events.assign(weight=events["weight"] * (last - first)), self._selections)

    @cached_property
    def _selections(self) -> dict[str, tuple[float, float]]:
        """Events record only which selections removed some. What is left shows their ranges."""
        events, ranges = self._observation.events, {}
        for name, measure in _SELECTIONS.items():
            if events.attrs["dropped"].get(f"{name.replace('_', ' ')} out of range"):
                values = measure(events.compute())
                ranges[name] = float(values.min()), float(values.max())
        return ranges
