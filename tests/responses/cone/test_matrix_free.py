"""Cones without a matrix, against plain NumPy and against a matrix of the same entries."""

from itertools import count

import numpy as np
import psutil
import pytest
from benchmarks.matrix_free import FWHM, PROFILES, SOURCES, cones, operator_of, problem_of, voxels
from hypothesis import given
from hypothesis import strategies as st
from scripts.driving.clusters import one_thread_workers

from conebin.estimation import em, on_workers, operator
from conebin.estimation.methods import METHODS, estimate
from conebin.estimation.operator import DenseOperator, with_columns
from conebin.estimation.problem import Problem
from conebin.responses.cone.matrix_free import ConeOperator
from conebin.responses.cone.matrix_free_profile import compact_profile
from conebin.support.errors import InputError
from conebin.support.progress import listening
from estimation.problems import assert_acts_like, certificate

SHAPES = PROFILES | {
    "shifted": lambda x: np.exp(-((x - 5) ** 2)),
    "shoulder": lambda x: (
        (1 + 2 * x**2) ** -2 + 0.05 * (1 + np.tanh(2 * x - 2)) * np.exp(-abs(x) / 5)
    ),
}
COMPACT = {name: compact_profile(shape) for name, shape in SHAPES.items()}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def matrix_of(each):
    return each.columns(np.arange(each.shape[1])).astype(float)


def arms(axes, theta, points, apexes):
    """The ARM and the distance of every pair."""
    sight = points[:, :3] - points[:, 3:] * apexes[:, None]
    angle = np.arccos(np.einsum("iuk,ik->iu", unit(sight), axes).clip(-1, 1))
    return theta[:, None] - angle, np.linalg.norm(sight, axis=2)


@pytest.mark.parametrize("name", SHAPES)
def test_a_compact_profile_and_its_tail_add_up_to_the_profile(name):
    x = np.linspace(-150, 150, 60_001)
    whole, compact = SHAPES[name](x), COMPACT[name]
    assert np.abs(compact(x) + compact.tail(x) - whole).max() < 0.015
    assert (compact(x) + compact.tail(x)).sum() == pytest.approx(whole.sum(), rel=0.01)
    assert not compact(x)[whole < 0.009].any()


@given(
    st.integers(1, 70),
    st.integers(1, 700),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0, 0.03]),
    st.booleans(),
)
def test_skipping_blocks_loses_nothing_and_entries_follow_the_formula(
    bins, columns, near, name, size, inverse_square
):
    """Cones of any opening, with apexes among the points, and points that are far or near."""
    rng, profile = np.random.default_rng(bins * columns), COMPACT[name]
    axes, theta = unit(rng.normal(size=(bins, 3))), rng.uniform(0, np.pi, bins)
    apexes, widths = rng.normal(size=(bins, 3)), 10 ** rng.uniform(-2, -0.5, bins)
    places, w = rng.normal([0, 0, 1], 0.3, (columns, 3)), rng.random((columns, 1)) < near
    points = np.hstack([np.where(w, places, unit(places)), w])
    rows, factors = rng.random(bins), rng.random(columns)
    options = {"row_factor": rows, "column_factor": factors, "inverse_square": inverse_square}
    free = ConeOperator(
        axes, theta, widths, points, profile, apexes=apexes, cell_size=size, **options
    )
    matrix = matrix_of(free)
    assert_acts_like(free, matrix)
    np.testing.assert_allclose(free.sums(rows, theta), [rows @ matrix, theta @ matrix**2], 1e-12)

    arm, distance = arms(axes, theta, points, apexes)
    widened = np.hypot(widths[:, None], 0.68 * size / distance / profile.fwhm)
    scale = rows[:, None] * factors * widths[:, None] / widened / distance ** (2 * inverse_square)
    error = np.abs(matrix / scale - profile(arm / widened))
    assert error[distance > size].max(initial=0) < 0.03


def test_a_cone_far_narrower_than_a_voxel_keeps_its_weight_wherever_it_falls():
    """Flat cones across a slab: the integral is the slab's area times the cone's thickness."""
    points, size = voxels((21, 21, 21))
    shifts, width = np.linspace(0, size, 9), 1e-5
    apexes = np.column_stack([shifts, np.zeros(9), np.full(9, -1e4)])
    axes, theta = np.tile([1.0, 0, 0], (9, 1)), np.full(9, np.pi / 2)
    free = ConeOperator(
        axes, theta, width, points, COMPACT["Gaussian"], apexes=apexes, cell_size=size
    )
    thickness = 1.0645 * width * (1e4 + points[:, 2].mean())
    weights = free.forward(np.ones(len(points))) * size**3 / (210**2 * thickness)
    assert 0.6 < weights.min() < weights.max() < 1.4
    assert weights[:-1].mean() == pytest.approx(1, abs=0.02)


def test_an_origin_far_away_costs_no_precision_and_an_apex_on_a_point_is_finite():
    each, (points, size), shift = cones(50), voxels((9, 9, 5)), np.array([5e8, 6e9, 0, 0])
    each.apexes[0] = points[0, :3]
    here, there = (
        ConeOperator(
            *(each.axes, each.theta, FWHM, points + moved, COMPACT["Gaussian"]),
            apexes=each.apexes + moved[:3],
            cell_size=size,
            inverse_square=True,
        )
        for moved in (0 * shift, shift)
    )
    assert matrix_of(here).max() < 8 / size**2
    np.testing.assert_allclose(matrix_of(there), matrix_of(here), atol=1e-8)


def test_cutting_off_the_tails_moves_a_source_by_under_a_third_of_its_error():
    rng, events = np.random.default_rng(0), 3000
    axes = unit(rng.normal([0, 0, 1], 0.5, (events, 3)))
    theta = np.abs(np.arccos(axes[:, 2]) + FWHM / 2 * rng.standard_cauchy(events)) % np.pi
    x = np.radians(np.linspace(-0.5, 0.5, 201))
    line = np.column_stack([np.sin(x), 0 * x, np.cos(x), 0 * x])
    field = np.pad(unit(rng.normal([0, 0, 1], 0.3, (3000, 3))), ((0, 0), (0, 1)))

    def whole(points):
        return PROFILES["Lorentzian"](arms(axes, theta, points, 0 * axes)[0] / FWHM)

    over_field, along_line = (
        ConeOperator(axes, theta, FWHM, points, COMPACT["Lorentzian"]) for points in (field, line)
    )
    lost = whole(field[:600]).mean(axis=1) - matrix_of(over_field)[:, :600].mean(axis=1)
    assert np.median(over_field.tail() / lost) == pytest.approx(1, abs=0.05)
    exact = np.log(whole(line)).sum(axis=0)
    cut = np.log(matrix_of(along_line) + over_field.tail()[:, None] + 1e-9).sum(axis=0)
    error = np.ptp(x[exact > exact.max() - 0.5]) / 2
    assert abs(x[cut.argmax()] - x[exact.argmax()]) < error / 3


@pytest.mark.sweep(quick=[0, 1])
@pytest.mark.parametrize("method", METHODS)
def test_every_estimator_gives_the_image_of_the_dense_matrix(method, monkeypatch):
    free = operator_of(cones(300), (12, 12, 6))
    expected = estimate(problem_of(DenseOperator(matrix_of(free))), method, tolerance=1e-6)
    monkeypatch.setattr(operator, "FETCHED_BYTES", 0)
    result = estimate(problem_of(free), method, tolerance=1e-6)
    assert result.converged
    assert result.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)
    # `smooth` stops at a slope, where rounding a dense matrix afresh moves an event or so too.
    allowed = 2 / 300 if method == "smooth" else 1e-6
    np.testing.assert_allclose(result.share, expected.share, atol=allowed)


def test_mle_certifies_and_finds_the_sources_with_no_matrix_at_all(monkeypatch):
    monkeypatch.setattr(operator, "FETCHED_BYTES", 0)
    monkeypatch.setattr(em, "SUBSETS_FROM_CELLS", 0)
    problem, (points, size) = (
        problem_of(operator_of(cones(2000), (24, 24, 12))),
        voxels((24, 24, 12)),
    )
    result = estimate(problem, "mle")
    assert certificate(problem, result.share) < 1e-3
    close = np.linalg.norm(points[:, :3] - SOURCES[:, None], axis=2) < 2.5 * size
    np.testing.assert_allclose(close @ result.share[:-1], 1 / 3, atol=0.06)


def test_threads_do_not_change_a_single_bit(monkeypatch):
    free, results = operator_of(cones(2100), (16, 16, 8)), []
    for threads in (1, 3):
        monkeypatch.setattr("conebin.support.parallel.thread_count", lambda n=threads: n)
        results.append(problem_of(free).start.gradient)
    np.testing.assert_array_equal(*results)


def test_workers_keep_the_events_and_give_the_same_bits_even_if_one_is_killed(monkeypatch):
    monkeypatch.setattr(on_workers, "FEWEST_ROWS", 100)
    monkeypatch.setattr(on_workers, "SUM_OF", 3)
    free = operator_of(cones(400), (8, 8, 4))
    local = problem_of(free)
    dense = Problem(
        with_columns(DenseOperator(matrix_of(free) / 400), np.full((400, 1), 1e-4)), local.counts
    )
    assert on_workers.on_workers(local) is local
    with one_thread_workers(2) as client:
        spread = on_workers.on_workers(local)
        assert_acts_like(spread.operator, matrix_of(local.operator))
        for problem, method in ((local, "mle"), (dense, "accelerated-em")):
            there, here = (
                estimate(each, method, iterations=20 if problem is local else 3).share
                for each in (on_workers.on_workers(problem), problem)
            )
            np.testing.assert_allclose(there, here, atol=1e-6)

        # Only `forward` brings a value for each event back.
        monkeypatch.setattr(on_workers.RowChunks, "forward", None)
        for method in ("map", "accelerated-em"):
            estimate(spread, method, iterations=2)
        expected, steps = estimate(spread, "em", iterations=4).share, count()

        def kill_in_the_second_step(description, done, total):
            if next(steps) == 1:
                holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
                (nanny,) = (
                    n for n in client.cluster.workers.values() if n.worker_address == holder
                )
                psutil.Process(nanny.pid).kill()

        with listening(kill_in_the_second_step):
            np.testing.assert_array_equal(estimate(spread, "em", iterations=4).share, expected)
        assert next(steps) > 2
        client.wait_for_workers(2)  # The cluster closes cleanly only once the restart is over.
        client.cluster.scale(1)
        np.testing.assert_array_equal(estimate(spread, "em", iterations=4).share, expected)
    with pytest.raises(InputError, match="client closed"):
        estimate(spread, "em")


@pytest.mark.parametrize("width", [0, np.nan, -1])
def test_an_unusable_width_never_reaches_a_kernel(width):
    with pytest.raises(ValueError, match="widths positive"):
        ConeOperator(np.eye(3), np.ones(3), width, np.eye(3, 4), COMPACT["Gaussian"])
