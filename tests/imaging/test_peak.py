import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin.imaging.peak import brightest_centroid

LINE = np.stack([np.arange(20.0), np.zeros(20), np.zeros(20)], axis=1)


def test_a_broad_bright_patch_beats_a_single_brighter_pixel():
    values = np.zeros(20)
    values[2], values[10:13] = 5, (2, 3, 4)
    assert brightest_centroid(LINE, values, 1.0) == pytest.approx([(20 + 33 + 48) / 9, 0, 0])


@given(st.integers(0, 2**32 - 1), st.floats(0.5, 6))
def test_the_centroid_is_that_of_the_best_ball_found_by_brute_force(seed, radius):
    rng = np.random.default_rng(seed)
    points, values = rng.uniform(0, 10, (30, 3)), rng.random(30)
    balls = np.linalg.norm(points[:, None] - points, axis=-1) <= radius
    best = max(balls, key=lambda ball: values[ball].sum())
    expected = np.average(points[best], axis=0, weights=values[best])
    assert brightest_centroid(points, values, radius) == pytest.approx(expected)
