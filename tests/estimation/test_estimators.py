from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from conebin.estimation import em, methods
from conebin.estimation.methods import METHODS, estimate
from conebin.estimation.operator import DenseOperator, with_columns
from conebin.estimation.problem import Problem, joint_problem
from conebin.support.errors import InputError
from conebin.support.progress import Cancelled, listening
from estimation.problems import (
    Bare,
    as_matrix,
    blurring_cube,
    certificate,
    cube_problem,
    observe,
    ratio_problem,
    two_point_problem,
    two_points,
)

both_kinds = pytest.mark.parametrize("make", [two_point_problem, ratio_problem])
every_method = pytest.mark.parametrize("method", METHODS)


def assert_is_a_distribution(result):
    assert result.share.min() >= 0
    assert result.share.sum() == pytest.approx(1, abs=1e-12)
    assert np.isfinite(result.log_likelihood)


@both_kinds
@pytest.mark.parametrize("method", ["em", "accelerated-em"])
def test_em_never_lowers_the_likelihood_and_approaches_the_optimum(make, method):
    problem = make()
    best, result = estimate(problem, "mle"), estimate(problem, method, tolerance=1e-11)
    assert result.converged
    assert np.diff(result.history.log_likelihood).min() > -1e-9
    assert -1e-3 < best.log_likelihood - result.log_likelihood < 0.1
    shortfalls = best.log_likelihood - result.history.log_likelihood
    assert (shortfalls <= result.history.gap + 1e-9).all()


@both_kinds
def test_acceleration_needs_under_a_quarter_of_the_iterations(make):
    problem = make()
    target = estimate(problem, "mle").log_likelihood - 0.1
    plain, fast = (estimate(problem, name).history for name in ("em", "accelerated-em"))
    needed = [each.iteration[each.log_likelihood > target][0] for each in (plain, fast)]
    assert needed[1] < needed[0] / 4


@pytest.mark.parametrize("beta", [1.0, 0.0, -3.0, 2.5])
def test_map_follows_the_papers_equations(beta):
    cube = np.maximum(blurring_cube(), 1e-10).astype(float)
    counts = observe(cube, two_points(40), 3000)

    def lumped(share):
        model = share @ cube / (share @ cube).sum()
        return np.append(model[counts > 0], model[counts == 0].sum())

    share, steps, divergence = np.full(40, 1 / 40), 0, np.inf
    while divergence >= 1e-10:
        old = lumped(share)
        share = np.maximum(0, beta - 1 + share * (cube @ (counts / (share @ cube))))
        share, steps = share / share.sum(), steps + 1
        divergence = lumped(share) @ np.log(lumped(share) / old)
    result = estimate(cube_problem(cube, counts), "map", beta=beta)
    assert result.iterations == pytest.approx(steps, abs=1)
    np.testing.assert_allclose(result.share, share, atol=1e-5)


@both_kinds
def test_map_with_a_flat_prior_is_em(make):
    problem = make()
    flat, plain = estimate(problem, "map", beta=1), estimate(problem, "em")
    assert flat.iterations == plain.iterations
    np.testing.assert_allclose(flat.share, plain.share, atol=1e-12)


@pytest.mark.parametrize("problem", [two_point_problem(300, 15), ratio_problem(100, 15)])
def test_mle_agrees_with_a_general_convex_solver(problem):
    import cvxpy as cp

    share = cp.Variable(problem.operator.shape[1], nonneg=True)
    likelihood = problem.counts @ cp.log(as_matrix(problem) @ share)
    optimum = cp.Problem(cp.Maximize(likelihood), [cp.sum(share) == 1]).solve(cp.CLARABEL)
    result = estimate(problem, "mle", tolerance=1e-7)
    assert result.log_likelihood == pytest.approx(optimum, abs=1e-4)
    np.testing.assert_allclose(result.share, share.value, atol=1e-3)


def test_a_joint_fit_maximises_the_sum_of_poisson_likelihoods():
    """The convex solver is given emission and sensitivities, and knows nothing of shares."""
    import cvxpy as cp

    rng = np.random.default_rng(0)
    emission, levels = cp.Variable(15, nonneg=True), cp.Variable(2, nonneg=True)
    seen, problems, likelihood = rng.uniform(0.2, 3, (2, 15)), [], 0
    for k, (bins, width) in enumerate([(60, 0.04), (25, 0.1)]):
        sky, flat = blurring_cube(15, bins, width).T.astype(float), np.full((bins, 1), 1 / bins)
        counts = rng.poisson(sky @ (100 * two_points(15) * seen[k]) + 3 * (k + 1))
        problems.append(Problem(with_columns(DenseOperator(sky), flat), counts, background=1))
        mean = (sky * seen[k]) @ emission + levels[k] / bins
        likelihood += counts @ cp.log(mean) - cp.sum(mean)
    cp.Problem(cp.Maximize(likelihood)).solve(cp.CLARABEL)
    joint = joint_problem(problems, seen)
    result = estimate(joint, "mle", tolerance=1e-7)
    assert result.converged
    found = joint.total * result.share / np.append(seen.sum(axis=0), [1, 1])
    np.testing.assert_allclose(found, np.append(emission.value, levels.value), atol=0.05)


@every_method
def test_an_operator_needs_only_forward_and_adjoint(method):
    dense = two_point_problem()
    expected = estimate(dense, method)
    result = estimate(Problem(Bare(as_matrix(dense)), dense.counts), method)
    assert result.converged
    np.testing.assert_allclose(result.share, expected.share, atol=1e-3)


def test_the_certificate_is_of_the_operator_and_not_of_its_rounded_columns():
    cube = blurring_cube(pixels=500).astype(float) + 1e-10
    cube *= np.random.default_rng(0).uniform(0.99, 1, cube.shape)
    counts = observe(cube, two_points(500), 10**7)
    result = estimate(Problem(Bare(cube.T), counts), "mle", tolerance=1e-5)
    assert result.converged
    assert 1e7 * np.log((cube @ (counts / (result.share @ cube))).max() / 1e7) < 1.1e-5


@given(st.integers(1, 60), st.integers(1, 300), st.integers(0, 8), st.integers(0, 10**6))
def test_mle_certifies_sparse_repeated_and_badly_scaled_columns(bins, columns, decades, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((bins, columns)) ** 8 * (rng.random((bins, columns)) < rng.random())
    matrix = matrix[:, rng.integers(columns, size=columns)] * 10 ** rng.uniform(-6, 6, (bins, 1))
    matrix[:, 0] += 1e-10
    counts = np.ceil(10 ** rng.uniform(0, decades, bins))
    problem = Problem(DenseOperator(matrix), counts, normalised=False)
    result = estimate(problem, "mle")
    assert result.converged
    assert_is_a_distribution(result)
    assert certificate(problem, result.share) == pytest.approx(result.optimality_gap, abs=1e-5)


def test_mle_certifies_hundreds_of_nearly_equal_columns():
    problem = ratio_problem(events=2000, pixels=900)
    result = estimate(problem, "mle")
    assert result.converged
    assert certificate(problem, result.share) < 1e-3


def test_with_a_perfect_camera_the_mle_is_the_observed_frequency():
    counts = np.arange(1.0, 301)
    result = estimate(Problem(DenseOperator(np.eye(300)), counts), "mle", tolerance=1e-7)
    np.testing.assert_allclose(result.share, counts / counts.sum(), rtol=1e-9)


@every_method
@pytest.mark.parametrize("events", [1, 2, 20, 10**7])
def test_any_number_of_events_gives_an_image_and_none_in_a_blind_pixel(method, events):
    cube = blurring_cube()
    counts = observe(cube, two_points(40), events)
    cube[[0, 17]] = 0
    result = estimate(cube_problem(cube, counts), method)
    assert result.converged
    assert_is_a_distribution(result)
    assert not result.share[[0, 17]].any()


def test_map_finds_a_source_of_twenty_events_among_thousands_of_pixels():
    cube = blurring_cube(pixels=2000)
    result = estimate(cube_problem(cube, observe(cube, np.arange(2000) == 700, 20)), "map")
    assert np.count_nonzero(result.share) <= 3
    assert result.share @ np.arange(2000) == pytest.approx(700, abs=60)


@pytest.mark.parametrize(("beta", "positive"), [(-1e9, 1), (1e9, 39)])
def test_an_overwhelming_prior_leaves_one_pixel_or_all_that_can_see(beta, positive):
    cube = blurring_cube()
    counts = observe(cube, two_points(40), 500)
    cube[3] = 0
    result = estimate(cube_problem(cube, counts), "map", beta=beta)
    assert_is_a_distribution(result)
    assert np.count_nonzero(result.share) == positive


@pytest.mark.parametrize("method", ["map", "smooth", "mle"])
def test_priors_leave_background_columns_alone(method):
    """The background has three bins to itself, so its share is their share of the counts."""
    sky = np.vstack([blurring_cube().T, np.zeros((3, 40))])
    background = (np.arange(303) >= 300)[:, None] / 3
    counts = np.append(observe(blurring_cube(), two_points(40), 3000), [0.2, 0.2, 0.2])
    problem = Problem(with_columns(DenseOperator(sky), background), counts, background=1)
    assert estimate(problem, method).share[-1] == pytest.approx(0.6 / 3000.6, rel=0.01)


def test_map_keeps_a_faint_source_in_a_strong_background():
    rng = np.random.default_rng(0)
    seen = np.append(rng.normal(0.3, 0.02, 250), rng.random(6000))
    offset = (seen[:, None] - np.linspace(0, 1, 200)) / 0.02
    ratios = np.exp(-(offset**2) / 2)
    operator = DenseOperator(np.column_stack([ratios / ratios[250:].mean(axis=0), np.ones(6250)]))
    result = estimate(Problem(operator, np.ones(6250), background=1, normalised=False), "map")
    assert result.converged
    assert 6250 * result.share[56:64].sum() == pytest.approx(250, abs=60)


@every_method
def test_a_bin_that_nothing_explains_does_not_spoil_the_rest(method):
    problem = two_point_problem()
    matrix = np.vstack([as_matrix(problem), np.zeros(40)])
    result = estimate(Problem(DenseOperator(matrix), np.append(problem.counts, 500)), method)
    assert result.converged
    assert_is_a_distribution(result)
    assert result.share[5:16].sum() == pytest.approx(2 / 3, abs=0.03)


@every_method
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1.0])
def test_a_useless_response_is_refused(method, value):
    with pytest.raises(InputError, match="response"):
        estimate(Problem(DenseOperator(np.full((3, 2), value)), np.ones(3)), method)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
@pytest.mark.parametrize("option", ["beta", "tolerance", "iterations"])
def test_settings_out_of_range_are_refused(option, value):
    with pytest.raises(InputError, match=f"--{option}"):
        estimate(two_point_problem(), "map", **{option: value})


@pytest.mark.parametrize("method", ["mle", "em", "accelerated-em", "map"])
def test_an_unreachable_tolerance_ends_unconverged(method, monkeypatch):
    monkeypatch.setattr(methods, "MAX_ITERATIONS", 1001)
    result = estimate(two_point_problem(), method, tolerance=0)
    assert not result.converged
    assert_is_a_distribution(result)
    assert result.history.iteration[-1] == result.iterations
    assert result.history.iteration.size < 400


@every_method
@pytest.mark.parametrize("iterations", [1, 3])
def test_a_method_that_is_stopped_early_reports_a_true_gap(method, iterations):
    problem = ratio_problem()
    result = estimate(problem, method, iterations=iterations)
    assert not result.converged and result.iterations <= iterations
    assert result.optimality_gap == pytest.approx(certificate(problem, result.share))
    assert (
        0 < estimate(problem, "mle").log_likelihood - result.log_likelihood < result.optimality_gap
    )


def test_em_for_some_iterations_is_mlem():
    problem = ratio_problem()
    matrix, image = as_matrix(problem), np.ones(61)
    for _ in range(7):
        image *= matrix.T @ (1 / (matrix @ image))
    np.testing.assert_allclose(400 * estimate(problem, "em", iterations=7).share, image, 1e-10)


def test_smooth_keeps_near_a_limit_on_its_passes():
    dense, passes = two_point_problem(), []
    operator = Bare(matrix := as_matrix(dense))
    operator.adjoint = lambda weights: passes.append(1) or weights @ matrix
    estimate(Problem(operator, dense.counts), "smooth", iterations=45)
    assert 30 < len(passes) < 80


def test_a_pass_of_ordered_subsets_beats_ten_of_em_and_leads_to_the_same_optimum(monkeypatch):
    problem = ratio_problem(events=16_000)
    best, plain = estimate(problem, "mle"), estimate(problem, "em", iterations=10)
    monkeypatch.setattr(em, "SUBSETS_FROM_CELLS", 0)
    assert (
        problem.log_likelihood(problem.e_step(em.ordered_subsets(problem))) > plain.log_likelihood
    )
    assert estimate(problem, "mle").log_likelihood == pytest.approx(best.log_likelihood, abs=1e-3)
    assert estimate(problem, "accelerated-em").log_likelihood > best.log_likelihood - 0.5


@every_method
def test_a_listener_can_cancel_and_blas_gets_its_threads_back(method):
    def cancel(description, done, total):
        if done >= 2:
            raise Cancelled

    def blas_threads():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}

    before = blas_threads()
    with listening(cancel), pytest.raises(Cancelled):
        estimate(two_point_problem(), method)
    assert blas_threads().items() >= before.items()


def test_threads_that_share_a_problem_get_the_results_of_solving_alone():
    problem = two_point_problem()
    alone = [estimate(problem, method).share for method in METHODS]
    with ThreadPoolExecutor(5) as pool:
        together = pool.map(lambda method: estimate(problem, method).share, METHODS)
    np.testing.assert_array_equal(list(together), alone)
