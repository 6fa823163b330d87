import numpy as np
import pytest
from validation import goodness
from validation.observations import observe

import conebin as cb
from conebin.formats.findings import BAD_FIT
from conebin.grids.sky import ImageGrid


def test_wrong_responses_are_flagged_and_the_right_one_is_not():
    grid = ImageGrid(shape=(9, 9), size=(11.5, 11.5))
    responses = {name: goodness.changed_response(name, grid) for name in goodness.CHANGES}
    runs = goodness.p_values(responses, range(1))
    assert (runs.pop("right") > BAD_FIT).all()
    assert (runs < BAD_FIT).all(axis=None)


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
