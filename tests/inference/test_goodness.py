import numpy as np
import pytest
from validation import goodness
from validation.observations import observe

import conebin as cb
from conebin.formats.findings import BAD_FIT
from conebin.grids.sky import ImageGrid


@pytest.mark.sweep(quick=[0, 1, 2])
@pytest.mark.parametrize("name", goodness.CHANGES)
def test_wrong_responses_are_flagged_and_the_right_one_is_not(name):
    grid = ImageGrid(shape=(9, 9), size=(11.5, 11.5))
    runs = goodness.p_values({name: goodness.changed_response(name, grid)}, range(1))
    p_value = runs[name].item()
    assert p_value > BAD_FIT if name == "right" else p_value < BAD_FIT


def test_residuals_of_the_right_response_are_noise_and_hold_every_event(small_response):
    found, _ = observe(small_response, cb.point(3, -2), 50_000, 4)
    filled = found.residual.values[found.expected.values > 20]
    assert np.sqrt(np.mean(filled**2)) == pytest.approx(1, abs=0.25)
    assert float(found.observed.sum()) == pytest.approx(float(found.source_counts.sum()), rel=2e-3)
    assert float(found.expected.sum()) == pytest.approx(float(found.observed.sum()), rel=2e-3)
    assert found.observed.sum("theta").idxmax() == 0
    assert not found.attrs["notes"]


def test_a_few_events_give_no_p_value(small_response):
    found, _ = observe(small_response, cb.point(3, -2), 15, 4)
    assert np.isnan(found.fit_p_value)
