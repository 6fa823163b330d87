import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from conebin.inference.source.channels import Channel
from conebin.inference.source.profile import best_amounts, profile_of
from conebin.inference.source.spectrum import TOTAL, Folded, Model, fit_spectrum
from conebin.responses.projection import Folding
from conebin.support.errors import InputError

EDGES = np.geomspace(100, 3000, 41)


def on_and_off(on, off, alpha):
    background = np.array([[alpha, 1]]) / (1 + alpha)
    return profile_of(np.array([1.0, 0]), 1.0, background, np.array([on, off], float))


@given(st.integers(20, 5000), st.floats(0.1, 2), st.floats(1.3, 3))
def test_two_rows_give_li_and_mas_significance(off, alpha, ratio):
    on = round(alpha * off * ratio) + 3
    total = on + off
    ts = 2 * on * np.log((1 + alpha) / alpha * on / total)
    ts += 2 * off * np.log((1 + alpha) * off / total)
    profile = on_and_off(on, off, alpha)
    assert profile.best == pytest.approx(on - alpha * off, rel=1e-3)
    assert profile.deviance(0) == pytest.approx(ts, rel=0.02)
    assert profile.error == pytest.approx(np.sqrt(on + alpha**2 * off), rel=0.1)


def test_no_events_give_the_poisson_limit():
    nothing = profile_of(np.zeros(0), 1.0, np.zeros((1, 0)), np.zeros(0))
    assert nothing.deviance(5) == pytest.approx(10)
    assert 2.99 < nothing.limit < 3.5


@given(st.integers(0, 10**6))
def test_the_amounts_are_as_good_as_scipys(seed):
    random = np.random.default_rng(seed)
    columns = random.dirichlet(np.full(30, 0.5), 4) + 1e-4
    columns /= columns.sum(axis=1, keepdims=True)
    observed = random.poisson(random.choice([0, 20, 300], 4) @ columns).astype(float)

    def cost(amounts):
        return amounts.sum() - observed @ np.log(amounts @ columns + 1e-12)

    peer = minimize(cost, np.full(4, 50.0), bounds=[(1e-9, None)] * 4)
    assert cost(best_amounts(columns, observed, np.ones(4))) <= peer.fun + 1e-4


def folded(name, counts_of, random=None):
    """A camera of 1 cm² that measures energy exactly, with no background."""
    counts = counts_of(EDGES) if random is None else random.poisson(counts_of(EDGES))
    channels = [
        Channel(
            (EDGES[k], EDGES[k + 1]),
            profile_of(np.ones(1), 1.0, np.zeros((0, 1)), np.array([float(count)])),
            1.0,
            1.0,
            Folding(EDGES, np.eye(len(counts))[k]),
        )
        for k, count in enumerate(counts)
    ]
    return Folded(channels, Model.of(name), (EDGES[0], EDGES[-1]))


def power_law(edges, total=2000):
    return total * np.diff(edges**-0.7) / (edges[-1] ** -0.7 - edges[0] ** -0.7)


def test_a_power_laws_errors_are_the_cramer_rao_bounds():
    fit = fit_spectrum(folded("power-law", power_law))
    logs, shares = np.log(EDGES[1:] * EDGES[:-1]) / 2, power_law(EDGES, 1)
    spread = np.sqrt(shares @ (logs - shares @ logs) ** 2)
    assert fit.values == pytest.approx({TOTAL: 2000, "index": 1.7}, rel=2e-3)
    bounds = {TOTAL: np.sqrt(2000), "index": 1 / spread / np.sqrt(2000)}
    assert fit.errors == pytest.approx(bounds, rel=0.03)
    assert fit.chi_square < 0.1


def test_a_line_is_fitted_on_a_cut_off_and_a_plain_power_law_is_refused():
    def counts(edges):
        return 5000 * -np.diff(np.exp(-edges / 700)) + 400 * np.histogram(511, edges)[0]

    fit = fit_spectrum(folded("Cutoff + 511", counts))
    assert fit.values["cutoff"] == pytest.approx(700, rel=0.02)
    assert fit.values["index"] == pytest.approx(0, abs=0.02)
    assert fit.values["line 511"] == pytest.approx(400, rel=0.02)
    assert fit_spectrum(folded("power-law", counts)).chi_square > 500


def test_bands_peak_is_found_through_noise():
    def counts(edges):
        energy = np.sqrt(edges[1:] * edges[:-1])
        low, high = energy**-0.8 * np.exp(-energy / 500), 900**1.8 * np.exp(-1.8) * energy**-2.6
        return 2e4 * np.where(energy < 900, low, high) * np.diff(edges)

    fit = fit_spectrum(folded("band", counts, np.random.default_rng(1)))
    for name, truth in {"index": 0.8, "peak": 600, "high_index": 2.6}.items():
        assert abs(fit.values[name] - truth) < 3 * fit.errors[name] < 0.3 * truth


def test_any_function_is_a_model_if_its_parameters_have_starts():
    fit = fit_spectrum(folded(lambda energy, slope=-1: energy**slope, power_law))
    assert fit.values["slope"] == pytest.approx(-1.7, abs=0.01)
    with pytest.raises(InputError, match="slope has no number to start from"):
        Model.of(lambda energy, slope: energy**slope)
    with pytest.raises(InputError, match="gives no counts"):
        fit_spectrum(folded(lambda energy, level=0: level * energy, power_law))


def test_a_cut_off_that_the_data_do_not_show_has_an_open_interval():
    fit = fit_spectrum(folded("cutoff", power_law))
    assert np.isnan(fit.highs["cutoff"])
    assert fit.values["cutoff"] > 10 * EDGES[-1]
