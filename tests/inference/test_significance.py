import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

from conebin.inference.significance import after_search


@pytest.mark.parametrize("local", [3, 8, 500])
def test_a_search_of_one_place_costs_nothing(local):
    assert after_search(local, np.zeros(0)) == pytest.approx(local, abs=1e-3)


def test_three_lines_triple_the_chance_of_a_false_alarm():
    one, three = (norm.sf(after_search(6, np.array([20, 20]), planes)) for planes in (1, 3))
    assert three / one == pytest.approx(3, rel=1e-3)


@given(local=st.floats(0, 1000), lengths=st.lists(st.floats(0.01, 300), max_size=3))
def test_a_search_never_raises_the_significance_of_a_peak(local, lengths):
    overall = after_search(local, np.array(lengths))
    assert np.isfinite(overall) and overall <= local


def test_one_gaussian_field_in_twenty_passes_the_five_percent_threshold():
    width, side = 3, 60
    noise = np.random.default_rng(0).normal(size=(1500, side + 24, side + 24))
    fields = gaussian_filter(noise, (0, width, width))[:, 12:-12, 12:-12]
    lengths = np.full(2, side / (np.sqrt(2) * width))
    overall = [after_search(peak, lengths) for peak in fields.max(axis=(1, 2)) / fields.std()]
    assert 0.035 < np.mean(np.array(overall) > norm.isf(0.05)) < 0.065
