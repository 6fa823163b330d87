"""Whether the peaks in E₁ + E₂ lie where, and are as wide as, the response's camera says.

The data bins hold no energy, and a wrong energy resolution changes the ARM only a little.
"""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera, Stack
from conebin.cameras.load import camera_from_toml
from conebin.events.table import event_weights
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.responses.cone.cones import sample_events
from conebin.support.arrays import Matrix, Vector, invert

_SAMPLED_EVENTS = 20_000
_FEWEST_EVENTS = 200
_CELLS = 40
_BOUNDS = np.array([[-5, -2, 0, 0, 0], [5, 2, 10, 2, 2]])
_MOST_STEPS = 100
_ALLOWED = np.array([0.1, 0.04])
"""The shift in σ and the relative change of width that small losses of energy can cause."""


def peak_chi_square(response: xr.Dataset, events: xr.Dataset) -> tuple[float, int]:
    """χ² and degrees of freedom, from the shift and the width of each line that can be tested."""
    if not response.attrs.get("camera"):
        return 0.0, 0
    camera = camera_from_toml(response.attrs["camera"])
    if not _has_one_resolution(camera):
        return 0.0, 0
    events = sample_events(events, _SAMPLED_EVENTS, seed=0)
    lines = zip(response.attrs["line"], response.attrs["energy_window"], strict=True)
    fits = list(filter(None, (fit_peak(camera, events, *each) for each in lines)))
    values = [miss @ np.linalg.solve(spread + np.diag(_ALLOWED**2), miss) for miss, spread in fits]
    return float(sum(values)), 2 * len(values)


def _stacks(camera: Camera) -> tuple[list[Stack], list[Stack]]:
    return [s for s in camera.layers if s.scatters], [s for s in camera.layers if s.absorbs]


def _has_one_resolution(camera: Camera) -> bool:
    """Whether all scatterers are alike, and all absorbers: the peak is then one Gaussian."""
    return all(len({each.resolution for each in stacks}) == 1 for stacks in _stacks(camera))


def fit_peak(
    camera: Camera, events: xr.Dataset, line: float, window: tuple[float, float]
) -> tuple[Vector, Matrix] | None:
    """Its shift in σ and the log of its width over the camera's, and their covariance."""
    e1, e2 = (np.asarray(events[name], float) for name in ("e1", "e2"))
    inside = (e1 + e2 >= window[0]) & (e1 + e2 <= window[1])
    if inside.sum() < _FEWEST_EVENTS:
        return None
    e1, e2, weights = e1[inside], e2[inside], event_weights(events)[inside]
    (scatterer, *_), (absorber, *_) = _stacks(camera)
    variances = scatterer.resolution.fwhm(e1) ** 2 + absorber.resolution.fwhm(e2) ** 2
    sigma = np.sqrt(np.average(variances, weights=weights)) / FWHM_PER_SIGMA
    if not sigma:
        return None
    # The events' own range, since a selection may have narrowed the window.
    counts, edges = np.histogram((e1 + e2 - line) / sigma, _CELLS, weights=weights)
    counts, ramp = counts * weights.sum() / (weights @ weights), np.linspace(0, 1, _CELLS)
    floors = np.array([ramp, 1 - ramp]) * 2 / _CELLS

    def expected(values: Vector) -> Vector:
        """A peak of some shift, log width and share, on a sloping continuum."""
        scaled = (edges - values[0]) / np.exp(values[1]) / np.sqrt(2)
        peak = np.diff([math.erf(each) / 2 for each in scaled])
        return counts.sum() * (values[2] * peak + values[3:] @ floors) + 1e-3

    # From a start beside the peak, its share would fall to zero before its place was found.
    highest = edges[np.convolve(counts, np.ones(5), "same").argmax() :][:2].mean()
    best, information = _most_likely(expected, counts, np.array([highest, 0, 0.8, 0.1, 0.1]))
    return best[:2], invert(information)[:2, :2]


def _most_likely(
    expected: Callable[[Vector], Vector], counts: Vector, start: Vector
) -> tuple[Vector, Matrix]:
    """By Fisher scoring within the bounds, which is done before SciPy's optimisers have loaded."""
    values, (low, high) = start.clip(*_BOUNDS), _BOUNDS
    for _ in range(_MOST_STEPS):
        due = expected(values)
        slopes = np.array([expected(values + step) - due for step in 1e-5 * np.eye(5)]) / 1e-5
        score, information = slopes @ (counts / due - 1), (slopes / due) @ slopes.T
        free, step = np.where(score > 0, values < high, values > low), np.zeros(5)
        for _ in range(2):  # The others' steps can push one more past its bound.
            step[:] = 0
            step[free] = invert(information[np.ix_(free, free)]) @ score[free]
            free &= np.where(step > 0, values < high, values > low)
        step /= max(np.abs(step).max(), 1)
        for length in 0.5 ** np.arange(20):
            trial = (values + length * step).clip(low, high)
            new = expected(trial)
            if (gain := counts @ np.log(new / due) - (new - due).sum()) > 0:
                values = trial
                break
        if gain < 1e-6:
            break
    return values, information
