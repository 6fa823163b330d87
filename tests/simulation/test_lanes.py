"""Lanes are permuted by different code on different processors. Each must agree with NumPy."""

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from conebin.support import lanes
from conebin.support.lanes import WIDTH, load, look_up, permute, store


@pytest.mark.parametrize("features", [["+avx512f"], ["+avx2"], []], ids=str)
def test_lanes_are_picked_as_numpy_picks_them(features, monkeypatch):
    # The other two forms compile for any processor.
    if features == ["+avx2"] and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    monkeypatch.setattr(lanes, "_processor_features", lambda context: features)

    @numba.njit
    def pick(values, orders, permuted, looked_up):
        for row in range(len(values)):
            order = load(orders, row, 0)
            store(permuted, row, 0, permute(load(values, row, 0), order))
            store(looked_up, row, 0, look_up(values, row, order))

    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, WIDTH), np.float32)
    orders = rng.integers(WIDTH, size=values.shape)
    permuted, looked_up = np.empty((2, *values.shape), np.float32)
    pick(values, orders.astype(np.float32), permuted, looked_up)

    expected = np.take_along_axis(values, orders, axis=1)
    np.testing.assert_array_equal(permuted, expected)
    np.testing.assert_array_equal(looked_up, expected)
