"""The constants that change a significance or an error, each beside a measurement of it.

Run as `python -m validation.constants [PART...]`. All use the reference camera. A scale of error
should be no smaller than its measured value.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from validation import calibration
from validation.observations import arguments, on_cube, print_header, print_row

import conebin as cb
from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.problem import Problem
from conebin.grids.directions import separation, to_vector
from conebin.inference import significance
from conebin.inference.cross_fit import likelihood_of
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.search import DEFAULT_THRESHOLD, Search
from conebin.responses.components import Place
from conebin.responses.cube import patch, peak_shape, points
from conebin.responses.cube.cached import cached_response
from conebin.responses.cube.calibration import points as calibrated
from conebin.responses.cube.histogram import count_events
from conebin.responses.points import SIMULATED

Rows = Iterator[tuple[str, float, float]]
"""A constant's name, its value, and the measurement."""

PLACES = 4


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def observed(sky, events: int, seed: int = 0) -> xr.Dataset:
    return cb.select_events(cb.simulate("reference", sky, events=events, seed=seed))


def worst_false_source(*skies) -> float:
    """The most counts that a point gets on skies with none, where `mimicry` allows for most.

    They are a multiple of those that it keeps under the default threshold.
    """
    response, ratios = cached_response("reference").load(), []
    for sky in skies:
        likelihood = likelihood_of(on_cube(observed(sky, 200_000), response))
        found, pixels = Search(likelihood, DEFAULT_THRESHOLD).run(), likelihood.points
        spread = found.mixture.without(*range(len(found.mixture.places)))
        allowed = significance.mimicry(likelihood, spread, 0, pixels)
        for peak in np.argsort(np.where(allowed > allowed.max() / 2, -found.excess, np.inf))[:5]:
            start = spread.with_source(Place(0, pixels[peak]), allowed[peak])
            counts = likelihood.climb(start, movable=False).counts[0]
            ratios.append(counts / (DEFAULT_THRESHOLD * allowed[peak]))
    return max(ratios)


def noiseless_fits(pixel: float, rows: int = 9) -> Iterator[tuple[Likelihood, Mixture, Place]]:
    """Of a point's exact column by a cube with no noise, so that only interpolation errs."""

    def integral(**image) -> xr.Dataset:
        return cb.build_response(method="klein-nishina", binning={"image": image})

    cube = integral(pixels=(rows, 9), field=(rows * pixel, 9 * pixel))
    projection = on_cube(observed(cb.point(0, 0), 100), cube)
    bins = np.arange(projection.layout.bins)
    operator = cube_operator(cube.probability.values.reshape(-1, len(bins)), bins)
    for centre in np.random.default_rng(0).uniform(-pixel, pixel, (PLACES, 2)):
        column = integral(pixels=1, field=0.01, centre=centre).probability.values.ravel()
        # The integral has no events far from the cone, of which a camera has about 1%.
        problem = Problem(operator, 1e6 * (column + 0.01 / len(bins)))
        exact = replace(projection, problem=problem, occupied=bins)
        truth, likelihood = Place(0, to_vector(*centre)), likelihood_of(exact)
        start = Mixture((truth,), np.array([1e6]), (exact.flat_background(0),), np.array([1e4]))
        yield likelihood, likelihood.settle(start)[0], truth


def interpolation() -> Rows:
    blurs, strays = [], []
    for likelihood, mixture, truth in noiseless_fits(60 / 47, rows=31):
        sigma, grid = likelihood.response.sigma, likelihood.grid
        step, _ = likelihood.equations(mixture, curved=True).solved()
        blurs.append((step[-3] + step[-1]) / 2 / sigma**2)
        for far in grid.shifted(truth.position, np.outer([-6, -4, 4, 6], [sigma, 0])):
            step, _ = likelihood.equations(mixture.with_source(Place(0, far), 0)).solved()
            strays.append(step[1] / mixture.counts[0])
    yield "SIMULATED.blur", SIMULATED.blur, rms(blurs)
    yield "SIMULATED.stray", SIMULATED.stray, rms(strays)
    for pixel in (5, 10):
        fits = list(noiseless_fits(pixel))
        misses = [separation(fit.places[0].position, truth.position) for _, fit, truth in fits]
        drift = fits[0][0].response.drift(fits[0][2])
        yield f"drift in degrees, with pixels of {pixel}°", drift, rms(misses) / np.sqrt(2)


def glows() -> Rows:
    skies = cb.disc(90), cb.disc(25, centre=(60, 0)), cb.disc(12, centre=(-10, -45))
    value = significance._OUTSIDE_ERROR
    yield "_OUTSIDE_ERROR", value, value * worst_false_source(*skies)


def blobs() -> Rows:
    value = significance._BLOB_RIPPLE
    yield "_BLOB_RIPPLE", value, value * worst_false_source(cb.disc(14), cb.ring(12, 18))


def priors() -> Rows:
    """A prior that is off by a share s is worth 1/s² events. It matters in bins that hold few."""
    place, events = Place(0, to_vector(3, -2)), observed(cb.point(3, -2), 1_000_000)
    simulated = on_cube(events, cached_response("reference").load())
    counts, _ = count_events(events, simulated.response)

    def worth(prior: np.ndarray, noise: float) -> float:
        due = counts.sum() * prior
        few = (due > 1) & (prior < 10 * noise)
        return due[few].sum() / np.sum(((counts - due) ** 2 - counts)[few] / due[few])

    cube = simulated.point_response
    wide = cube._combine(place, cube.neighbourhood(place).wide(0)[None])[0]
    yield "_TRUSTED_COUNTS", points._TRUSTED_COUNTS, worth(wide, cube.noise(place))
    thin = on_cube(events, calibration.flooded(1e5, seed=1)).point_response
    model = thin.halves(place, curved=False).soft[0, 0]
    yield "_MODEL_COUNTS", calibrated._MODEL_COUNTS, worth(model, thin.noise(place))


def heavy_events() -> Rows:
    """What unweighted events reach by chance in one bin of twenty, over the fewest pixels used."""
    counts = np.random.default_rng(0).poisson(10, (6, 6, 20_000))
    squares = np.lib.stride_tricks.sliding_window_view(counts, (3, 3), (0, 1))
    variances = np.mean((squares.reshape(16, -1, 9) @ patch._STENCIL) ** 2, axis=0)
    yield "_ORDINARY", patch._ORDINARY, np.quantile(variances / 10, 0.95)


def peaks() -> Rows:
    camera, misses = cb.load_camera("reference"), []
    for line in 356, 662, 1332:
        events = observed(cb.point(10, 0, line=line), 100_000)
        misses.append(peak_shape.fit_peak(camera, events, line, camera.energy_window(line))[0])
    worst = np.abs(misses).max(axis=0)
    yield from zip(("_ALLOWED shift", "_ALLOWED width"), peak_shape._ALLOWED, worst, strict=True)


PARTS = {f.__name__: f for f in (interpolation, glows, blobs, priors, heavy_events, peaks)}


def main() -> None:
    given = arguments(__doc__, 0, tuple(PARTS))
    print_header("Constant", "Value", "Measured")
    for part in given.parts:
        for name, value, measured in PARTS[part]():
            print_row(name, f"{value:.2g}", f"{measured:.2g}")


if __name__ == "__main__":
    main()
