import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conebin.events.table import make_events
from conebin.physics.kinematics import scattered_energy
from conebin.responses.cube.dataset import Layout, make_response
from conebin.responses.cube.histogram import count_events
from responses.cube.examples import TINY, flood


def response_with(*windows):
    layout = Layout(TINY, tuple(np.mean(windows, axis=1)), windows)
    ones = np.ones(len(windows) * TINY.grid.pixels)
    return make_response(layout, None, total=ones, squares=ones, exposure=ones, attrs={})


def cones(*rows, **columns):
    """Events from rows of (energy, cos θ, x, z of the axis)."""
    energy, cosine, x, z = np.array(rows, float).T
    e2 = scattered_energy(energy, cosine)
    table = {"e1": energy - e2, "e2": e2, "axis_x": x, "axis_y": 0 * x, "axis_z": z}
    return make_events(table | columns)


def test_events_land_in_their_band_and_bin_with_their_weight():
    events = cones((662, 0.5, 0, 1), (356, 0.5, 0, 1), (356, -0.5, 3, 1), weight=[1, 2, 0.5])
    counts, dropped = count_events(events, response_with((650, 670), (350, 360)))
    counts = counts.reshape(2, *TINY.space.shape)
    # cos θ = 0.5 is 11.2 sixteenths of the way from −0.56 to 0.96; √3 is 6.5 sevenths of ±2.
    assert (counts[0, 3, 3, 11], counts[1, 3, 3, 11], counts[1, 6, 3, 0]) == (1, 2, 0.5)
    assert (counts.sum(), dropped) == (3.5, {})


def test_every_event_left_out_is_counted_by_its_reason():
    rows = [(500, 0.5, 0, 1), (662, -3, 0, 1), (662, 0.99, 0, 1), (662, 0, 9, 1), (662, 0, 0, -1)]
    events = cones(*rows, (662, 0, 0, 1), (662, 0, 0, 1), weight=[1, 1, 1, 1, 1, np.nan, 1])
    counts, dropped = count_events(events, response_with((650, 670)))
    assert counts.sum() == 1
    assert list(dropped.values()) == [1] * 6


@settings(max_examples=8)
@given(chunk=st.integers(20, 3000), length=st.integers(0, 3000))
def test_streaming_in_any_chunks_counts_the_same(chunk, length):
    events, response = flood().isel(event=slice(length)), response_with((650, 670))
    counts, dropped = count_events(events, response)
    streamed, streamed_dropped = count_events(events.chunk(event=chunk), response)
    np.testing.assert_array_equal(streamed, counts)
    assert streamed_dropped == dropped
    assert counts.sum() + sum(dropped.values()) == pytest.approx(length)
