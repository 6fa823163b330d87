"""The estimators on the reference camera's response, at the paper's size."""

import numpy as np
import pytest

import conebin as cb
from conebin.estimation.methods import estimate
from conebin.grids.sky import ImageGrid
from conebin.responses.cube.histogram import count_events
from conebin.simulation.experiments import EXPERIMENTS
from estimation.problems import certificate, cube_problem, observe


@pytest.fixture(scope="module")
def cube(reference_response):
    return reference_response["probability"].values.reshape(47 * 47, -1)


@pytest.fixture(scope="module")
def observation(cube, reference_response):
    def problem(sky, events):
        if events > 1_000_000:  # Transport would take half a minute.
            counts = observe(cube, sky.render(ImageGrid()).ravel(), events)
        else:
            simulated = cb.simulate("reference", sky, events=events, seed=1)
            counts, _ = count_events(simulated, reference_response)
        return cube_problem(cube, counts)

    return problem


@pytest.mark.sweep(quick=[0, 2])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_mle_certifies_each_of_the_papers_experiments(name, observation):
    problem = observation(EXPERIMENTS[name].sky, EXPERIMENTS[name].events)
    result = estimate(problem, "mle")
    assert result.converged
    assert certificate(problem, result.share) < 1e-3


@pytest.mark.parametrize(("events", "degrees"), [(20, 5), (300, 1.5), (30_000, 0.5)])
def test_map_finds_a_point_from_any_number_of_events(events, degrees, observation):
    result = estimate(observation(cb.point(9, -5), events), "map")
    alpha, delta = ImageGrid().to_local(result.share @ ImageGrid().points())
    assert result.converged
    assert np.hypot(alpha - 9, delta + 5) < degrees
    assert np.count_nonzero(result.share) < min(events / 2, 200)


@pytest.mark.parametrize("method", ["mle", "map"])
def test_the_number_of_threads_does_not_change_a_bit(method, observation, monkeypatch):
    shares = []
    for threads in (1, 3):
        monkeypatch.setattr(
            "conebin.support.parallel.thread_count", lambda threads=threads: threads
        )
        shares.append(estimate(observation(cb.point(3, 0), 20_000), method).share)
    np.testing.assert_array_equal(*shares)
