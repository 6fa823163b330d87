"""The paper's response and observations for benchmarks, made once and kept in the cache."""

from functools import cache

import numpy as np

from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.problem import Problem
from conebin.responses.cube.cached import cached_response
from conebin.responses.cube.histogram import count_events
from conebin.responses.cube.recipe import digest
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.simulate import simulate
from conebin.storage.cache import cache_folder
from conebin.storage.destination import staged_file


@cache
def paper_response():
    return cached_response("reference").load()


@cache
def paper_cube():
    """The response's probabilities as a (pixels, bins) float32 array."""
    probability = paper_response()["probability"].values
    return probability.reshape(probability.shape[0] * probability.shape[1], -1)


def simulated_counts(sky, events):
    """Counts in every data bin of the paper's response. They are kept as long as the response."""
    key = digest(sky.to_records(), events, paper_response()["sensitivity"].values.tolist())
    path = cache_folder() / "benchmarks" / f"counts-{key}.npy"
    if not path.exists():
        observed = simulate("reference", sky, events=events, seed=1)
        with staged_file(path, overwrite=True) as temporary:
            np.save(temporary, count_events(observed, paper_response())[0].astype(np.float64))
    return np.load(path)


@cache
def paper_counts(name):
    """`simulated_counts` for one of the paper's experiments."""
    return simulated_counts(EXPERIMENTS[name].sky, EXPERIMENTS[name].events)


def prepare(cube, counts):
    """From a response and counts in memory to a problem."""
    occupied = np.flatnonzero(counts)
    return Problem(cube_operator(cube, occupied), counts[occupied])
