import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from conebin.estimation import smooth
from conebin.estimation.operator import DenseOperator
from conebin.estimation.packed import PackedOperator
from conebin.estimation.penalised import Climb, Sample
from conebin.estimation.roughness import Roughness
from estimation.problems import blurring_cube, box_neighbours, observe

CUBE = np.maximum(blurring_cube(120, 400, width=0.01), 1e-10)
SKY = np.isin(np.arange(120), [*range(20, 32), 90, 91]).astype(float)
ROUGHNESS = Roughness(box_neighbours((120,), 120), np.ones(120, bool))


@pytest.mark.parametrize("operator", [DenseOperator(CUBE.T), PackedOperator(CUBE, np.arange(400))])
@pytest.mark.parametrize("strength", [0.003, 0.3])
@pytest.mark.parametrize("start", [np.ones(120), np.where(np.arange(120) < 60, 9, 1e-4)])
def test_the_top_is_scipys_even_from_a_start_that_lacks_a_source(operator, strength, start):
    counts, matrix = observe(CUBE, SKY, 20_000), CUBE.astype(float)

    def loss(n):
        penalty, push, _ = ROUGHNESS(n)
        value = strength * penalty + n.sum() - counts @ np.log(n @ matrix / counts.clip(1))
        return value, strength * push + 1 - matrix @ (counts / (n @ matrix))

    options = {"ftol": 1e-15, "gtol": 1e-7, "maxcor": 30}
    best = minimize(loss, 1400 * SKY + 1, jac=True, bounds=[(0, None)] * 120, options=options)
    climb = Climb(operator, Sample(counts, np.ones(120)), ROUGHNESS, strength, 3000)
    top, converged = climb.run(start, 0.001)
    assert converged
    assert loss(top.roots**2)[0] < best.fun + 0.01
    np.testing.assert_allclose(top.roots**2, best.x, atol=0.005 * best.x.max())


@given(st.floats(-2, 14), st.floats(-2, 3))
def test_trials_find_the_peak_of_the_scores_wherever_it_lies(peak, log_sharpness):
    scores, lowest = [], smooth.FIRST_TRIAL
    while (trial := smooth._next_trial(scores, lowest)) is not None:
        score = -(10**log_sharpness) * (trial - peak) ** 2
        scores, lowest = (
            ([*scores, score], lowest) if trial >= lowest else ([score, *scores], trial)
        )
    last = smooth.MAX_TRIALS - 1
    expected = 0 if peak <= 0.5 else last if peak > last - 0.5 else peak
    assert lowest + smooth._peak(scores) == pytest.approx(expected, abs=1e-6)
