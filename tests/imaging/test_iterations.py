import logging

import pytest

import conebin as cb
from responses.cone.ideal_camera import ideal_events


def test_a_stop_that_was_asked_for_is_no_warning_and_its_gap_bounds_the_shortfall(caplog):
    events = ideal_events([(5, 0), (-5, 3)], 600)
    options = {"arm": 3, "field": 24, "centre": (0, 0)}
    with caplog.at_level(logging.INFO, "conebin"):
        early = cb.reconstruct(events, methods="em", iterations=4, **options).squeeze("method")
    best = cb.reconstruct(events, methods="mle", **options).squeeze("method")
    assert (early.iterations, early.converged) == (4, False)
    assert 0 < best.log_likelihood - early.log_likelihood <= early.optimality_gap
    assert "nats short of the optimum" in caplog.text
    with pytest.raises(cb.InputError, match="1 or more"):
        cb.reconstruct(events, iterations=0)
