"""Time cosipy's Richardson-Lucy on our response. Runs in the peer's environment, without conebin.

Arguments: cube.npy; as JSON, each counts.npy with the log-likelihood to reach; and 1 to try all
settings on each, or 0 to keep the best on the first. Prints a JSON list of each one's best run.
Once a setting has arrived, the next gets no more time than it took. Only cosipy's iterations are
timed, not its set-up or our checks.
"""

import json
import sys
import time

import numpy as np
from cosipy.image_deconvolution import (
    DataInterfaceCollection,
    ImageDeconvolutionDataInterfaceBase,
    ModelBase,
    RichardsonLucyAdvanced,
    RichardsonLucyBasic,
)
from histpy import Axes, Axis, Histogram
from yayc import Configurator

FLOOR = 1e-10
CHECK_EVERY = 10
MOST_SECONDS = 90
SETTINGS = ("MaxStep:float32", "LineSearch:float32", "Basic:float32", "MaxStep:float64")
"""The likeliest winner comes first."""


class Image(ModelBase):
    @classmethod
    def instantiate_from_parameters(cls, parameter):
        raise NotImplementedError

    def set_values_from_parameters(self, parameter):
        raise NotImplementedError


class DenseData(ImageDeconvolutionDataInterfaceBase):
    """Both products are single BLAS calls in the response's own precision."""

    def __init__(self, cube, counts):
        super().__init__("conebin")
        self.cube = cube
        self._model_axes = Axes([Axis(np.arange(cube.shape[0] + 1), label="pixel")])
        self._data_axes = Axes([Axis(np.arange(cube.shape[1] + 1), label="bin")])
        self._event = Histogram(self._data_axes, contents=counts)
        self._exposure_map = Histogram(self._model_axes, contents=cube.sum(1, dtype=np.float64))

    def calc_source_expectation(self, model):
        expectation = self._cast(model.contents) @ self.cube
        return Histogram(self._data_axes, expectation.astype(np.float64), copy_contents=False)

    def calc_bkg_expectation(self, dict_bkg_norm):
        return Histogram(self._data_axes)

    def calc_T_product(self, histogram):
        product = self.cube @ self._cast(histogram.contents)
        return Histogram(self._model_axes, product.astype(np.float64), copy_contents=False)

    def calc_bkg_model_product(self, key, histogram):
        raise NotImplementedError

    def calc_log_likelihood(self, expectation):
        mean = expectation.contents
        return (self.event.contents * np.log(mean)).sum() - mean.sum()

    def _cast(self, vector):
        """Without values so small that their products are subnormal, which would slow BLAS."""
        return np.where(np.abs(vector) < 1e-20, 0, vector).astype(self.cube.dtype)


def make_algorithm(variant, cube, counts):
    data = DenseData(cube, counts)
    start = Image(data.model_axes, contents=np.full(cube.shape[0], counts.sum() / cube.shape[0]))
    # The floor keeps a pixel that a longest step has zeroed able to come back.
    settings = {"iteration_max": 10**9, "minimum_flux": {"value": 1e-12}}
    if variant != "Basic":
        settings["acceleration"] = {"activate": True, "algorithm": variant, "accel_factor_max": 1e3}
    kind = RichardsonLucyBasic if variant == "Basic" else RichardsonLucyAdvanced
    algorithm = kind(start, DataInterfaceCollection([data]), None, Configurator(settings))
    algorithm.initialization()
    return algorithm


def race(algorithm, likelihood, target, limit):
    """Seconds until the likelihood reaches `target`, or `limit`, and the nats still to go."""
    seconds = 0.0
    while seconds < limit:
        recent = []
        for _ in range(CHECK_EVERY):
            started = time.perf_counter()
            algorithm.iteration()
            seconds += time.perf_counter() - started
            recent.append((seconds, algorithm.model.contents.copy()))
        del algorithm.results[:-2]
        short = target - likelihood(recent[-1][1])
        if short <= 0:
            return next(when for when, image in recent if likelihood(image) >= target), 0.0
    return seconds, short


def best_run(cube, counts, target, settings):
    """The first to reach `target`, or else the nearest."""
    occupied = np.flatnonzero(counts)
    exact = cube[:, occupied].astype(np.float64)

    def likelihood(image):
        return float(counts[occupied] @ np.log(image @ exact / image.sum()))

    limit, results = MOST_SECONDS, []
    for setting in settings:
        variant, dtype = setting.split(":")
        algorithm = make_algorithm(variant, cube.astype(dtype), counts)
        seconds, short = race(algorithm, likelihood, target, limit)
        limit = min(limit, seconds)
        results.append({"setting": setting, "seconds": seconds, "short": short})
    return min(results, key=lambda run: (run["short"], run["seconds"]))


def main(cube_path, targets, thorough):
    cube, runs = np.maximum(np.load(cube_path), np.float32(FLOOR)), []
    for path, target in json.loads(targets).items():
        settings = [runs[0]["setting"]] if runs and not int(thorough) else SETTINGS
        runs.append(best_run(cube, np.load(path), target, settings))
    print(json.dumps(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
