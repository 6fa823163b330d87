import numpy as np
import pytest
from validation.turning import Run

import conebin as cb
from conebin.events.exposure import live_shares
from conebin.events.table import make_events
from conebin.grids.directions import separation, to_vector
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.responses import budget
from estimation.problems import assert_acts_like
from responses.cone.solving import mle_counts

SLEW = Run((0.3, 10), sweep=30, roll=120, events=15_000)


@pytest.fixture(scope="module")
def events():
    return cb.select_events(SLEW.observe())


def turning_model(events, response, **options):
    return prepare(events, Settings(response=response, **options))


def fluence(model):
    seen = model.sensitivity > 0
    return (mle_counts(model)[seen] / model.sensitivity[seen]).sum()


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize(
    "run",
    [SLEW, Run((200, 89.5), sweep=120, roll=360, events=30_000)],
    ids=["across the seam", "over the pole, half the time outside the response's field"],
)
def test_a_turning_camera_recovers_position_and_fluence(run, reference_response):
    events = run.observe()
    images = cb.reconstruct(events, reference_response, frame="galactic", methods="mle")
    miss, error = run.errors(events, images)
    assert miss < 0.3
    assert abs(error) < 0.05
    (listed,) = cb.source_table(images).itertuples()
    assert listed.fluence == pytest.approx(events.attrs["sky"][0]["flux"], rel=0.05)
    distance = separation(to_vector(listed.alpha, listed.delta), to_vector(*run.source))
    assert distance < 3 * listed.statistical_error < 0.3


def test_columns_between_pixels_follow_the_pixels(events, reference_response):
    model = turning_model(events, reference_response, frame="icrs")
    middle = np.array([model.grid.pixels // 2])
    point, pixels = model.grid.points()[middle], model.problem.operator.left.matrix.T
    likeness = np.corrcoef(model.columns_at(point), pixels[: model.grid.pixels])[0, 1:]
    assert separation(model.grid.points()[likeness.argmax()], point) < 2
    assert model.sensitivity_at(point[0]) == pytest.approx(model.sensitivity[middle], rel=1e-5)


def test_without_a_matrix_every_event_counts_and_the_fluence_holds(
    events, reference_response, monkeypatch
):
    dense = turning_model(events, reference_response, frame="galactic", field=20)
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    model = turning_model(events, reference_response, frame="galactic", field=20)
    assert not model.problem.operator.in_memory
    assert model.problem.total == dense.problem.total
    assert fluence(model) == pytest.approx(events.attrs["sky"][0]["flux"], rel=0.05)
    some = model.problem.operator.left.rows(slice(5, None, 40)).narrowed(np.arange(0, 200, 3))
    some.exact_columns = False  # They are rounded, each on its own.
    assert_acts_like(some, np.column_stack([some.forward(each) for each in np.eye(some.shape[1])]))


def test_a_field_that_the_camera_never_faced_is_refused(events, reference_response):
    with pytest.raises(cb.InputError, match="never covered"):
        turning_model(events, reference_response, frame="galactic", centre=(180, 0), field=20)


def test_live_time_follows_the_clock_and_not_the_count_rate():
    rng = np.random.default_rng(0)
    time = np.concatenate([rng.uniform(0, 100, 9000), rng.uniform(100, 200, 1000)])
    assert live_shares(make_events({"time": time}))[:9000].sum() == pytest.approx(0.5, abs=0.01)


def test_a_long_gap_is_dead_time():
    rng = np.random.default_rng(0)
    time = np.concatenate([rng.uniform(0, 100, 3000), rng.uniform(5000, 5300, 3000)])
    assert live_shares(make_events({"time": time}))[:3000].sum() == pytest.approx(0.25, abs=0.01)


def test_events_without_times_share_the_live_time_with_a_warning():
    with pytest.warns(cb.ConebinWarning, match="no times"):
        assert live_shares(make_events({"e1": np.ones(4)})) == pytest.approx([0.25] * 4)
