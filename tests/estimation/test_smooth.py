import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from validation.smooth import score

import conebin as cb
from conebin.estimation.methods import estimate
from conebin.estimation.operator import DenseOperator, with_columns
from conebin.estimation.problem import Problem
from conebin.estimation.roughness import Roughness
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.imaging.solve import solve
from estimation.problems import blurring_cube, box_neighbours, cube_problem, observe

PLATEAU = (np.arange(40) >= 12) & (np.arange(40) < 30)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("sky", [cb.ring(16, 24), cb.disc(12)], ids=["ring", "disc"])
def test_smooth_halves_the_mles_error_and_keeps_the_flux(sky, reference_response):
    result = score(cb.simulate("reference", sky, events=20_000, seed=1), sky, reference_response)
    assert result["ratio"] < 0.5
    assert result["flux / truth"] == pytest.approx(1, abs=0.03)


def test_a_cone_response_image_of_a_disc_is_smoother_than_its_mle():
    events = cb.simulate("reference", cb.disc(10), events=1500, seed=1)
    model = prepare(events, Settings(response="cone", centre=(0, 0), field=30, arm=4))
    inside = np.flatnonzero(np.hypot.outer(model.grid.alpha, model.grid.delta) < 8)
    mle, smooth = (solve(model, method, Settings()).share[inside] for method in ("mle", "smooth"))
    assert smooth.std() < mle.std() / 4
    assert smooth.sum() == pytest.approx(mle.sum(), rel=0.25)


def test_fewer_events_get_a_stronger_prior():
    cube = blurring_cube()
    few, many = (
        estimate(cube_problem(cube, observe(cube, PLATEAU, events)), "smooth").chosen["strength"]
        for events in (300, 300_000)
    )
    assert few > 5 * many


def test_images_of_several_lines_keep_their_own_totals_and_do_not_blur_into_each_other():
    """One image is lit at its end and the next is dark at its start, which follows in memory."""
    cube = block_diag(blurring_cube(), blurring_cube(seed=1))
    counts = observe(cube, np.append(np.arange(40) >= 25, 0.2 * PLATEAU), 5000)
    result = estimate(cube_problem(cube, counts), "smooth", neighbours=box_neighbours((40,), 80))
    first, second = result.share.reshape(2, 40)
    assert first.sum() == pytest.approx(counts[:300].sum() / 5000, abs=1e-4)
    assert second[0] < 0.01 * first[-1]


def test_on_a_ring_of_neighbours_the_image_turns_with_the_sky():
    """A source on the seam is smoothed like one anywhere else."""
    cube = np.array([np.roll(blurring_cube(41, 320)[20], 8 * k) for k in range(40)])
    counts = observe(cube, PLATEAU, 5000) + 1
    ring = np.array([np.arange(40), (np.arange(40) + 1) % 40])
    middle, on_seam = (
        estimate(cube_problem(each, counts), "smooth", neighbours=ring).share
        for each in (cube, np.roll(cube, 20, axis=0))
    )
    np.testing.assert_allclose(on_seam, np.roll(middle, 20), atol=2e-4)


def test_the_penalty_does_not_push_a_source_into_the_background():
    cube = np.vstack([blurring_cube(width=0.01), np.full(300, 1 / 300)])
    counts = observe(cube, np.append(PLATEAU / PLATEAU.sum(), 3), 40_000)
    operator = with_columns(DenseOperator(cube[:40].T), cube[40:].T)
    share = estimate(Problem(operator, counts, background=1), "smooth").share
    assert share[-1] == pytest.approx(0.75, abs=0.02)


@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 1000))
def test_roughness_is_convex_with_the_stated_gradient_in_any_dimension(shape, seed):
    rng = np.random.default_rng(seed)
    size = 2 * int(np.prod(shape))
    roughness = Roughness(box_neighbours(shape, size), rng.random(size) < 0.9)
    here, there = rng.uniform(1, 9, (2, size + 1))
    value, gradient, _ = roughness(here)
    np.testing.assert_allclose(gradient, approx_fprime(here, lambda n: roughness(n)[0]), atol=1e-4)
    assert roughness(there)[0] >= value + gradient @ (there - here) - 1e-9


def test_roughness_is_zero_when_flat_and_has_no_favourite_axis():
    roughness = Roughness(box_neighbours((4, 4, 4), 64), np.ones(64, bool))
    volume = np.random.default_rng(0).uniform(0, 100, (4, 4, 4))
    turned = volume.transpose(2, 0, 1)[::-1]
    assert roughness(turned.ravel())[0] == pytest.approx(roughness(volume.ravel())[0])
    assert roughness(np.full(64, 1000.0))[0] == pytest.approx(0, abs=1e-5)
