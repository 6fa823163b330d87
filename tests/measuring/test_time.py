"""Light curves of made-up events, whose cones fit a source on the axis or lie anywhere."""

import numpy as np
import pandas as pd
import pytest
from astropy.stats import bayesian_blocks
from hypothesis import given, settings
from hypothesis import strategies as st

import conebin as cb
from conebin.events.exposure import timed
from conebin.events.table import ROTATION
from conebin.grids.directions import to_angles
from conebin.grids.sky import ImageGrid
from conebin.inference.source.aperture import Aperture, FramedEvents
from conebin.inference.source.blocks import block_edges, brightest_moment
from conebin.inference.source.light_curve import duration, light_curve
from conebin.inference.source.timeline import Timeline
from conebin.inference.source.transient import find_transient

APERTURE = Aperture(ImageGrid(), np.array([0, 0, 1.0]), {(0, np.inf): 3.0})


def timeline(random, source, background, turn=0.0):
    """`turn` is about the axis, in degrees a second."""
    times = np.append(source, background)
    theta, azimuth = random.uniform([0.6, 0], [1.4, 2 * np.pi], (len(times), 2)).T
    arms = np.append(
        random.normal(0, 0.02, len(source)), random.uniform(-0.5, 0.5, len(background))
    )
    e2, slant = 600 / (1 + 600 / 511 * (1 - np.cos(theta))), theta + arms
    axes = np.sin(slant) * np.cos(azimuth), np.sin(slant) * np.sin(azimuth), np.cos(slant)
    table = {f"{name}1": 50 * each for name, each in zip("xyz", axes, strict=True)}
    table |= {"x2": 0, "y2": 0, "z2": 0, "e1": 600 - e2, "e2": e2, "time": times}
    events = cb.select_events(cb.read_events(pd.DataFrame(table).sort_values("time")))
    if turn:
        angle = np.radians(turn * events["time"].values)
        x_axis = to_angles(np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]))
        columns = zip(ROTATION, (*x_axis, 0 * angle, 0 * angle), strict=True)
        events = events.assign({name: ("event", each) for name, each in columns})
    return Timeline.of(FramedEvents(timed(events, None, None), "camera"))


def steady(random, count):
    return random.uniform(0, 100, count)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(10, 60), st.floats(0.01, 5), st.sampled_from([0, 1.7e9]))
def test_a_fading_burst_has_its_start_and_a_t90_of_ln_19_decay_times(seed, start, decay, epoch):
    random = np.random.default_rng(seed)
    source = start + random.exponential(decay, 1500)
    line = timeline(random, epoch + source, epoch + steady(random, 4000))
    timing = find_transient(line, APERTURE)
    t90, error = duration(line, APERTURE, timing, 0)
    assert timing.flare.start - epoch == pytest.approx(start, abs=0.05 * decay)
    assert abs(t90 - decay * np.log(19)) < 4 * error < decay * 1.5
    assert line.during(timing.on).sum() + line.during(*timing.off).sum() == len(line.times)


@pytest.mark.parametrize("tick", [1e-9, 1.0])
def test_a_steady_rate_seldom_has_a_brightest_moment_however_coarse_its_clock(tick):
    random = np.random.default_rng(0)
    runs = [np.sort(steady(random, n)) // tick * tick for n in random.integers(10, 5000, 500)]
    assert sum(brightest_moment(each, (0, 100)) is not None for each in runs) <= 5


def test_blocks_end_at_the_steps_of_a_rate():
    random = np.random.default_rng(2)
    times = np.append(steady(random, 300), random.uniform(30, 32, 20_000))
    assert block_edges(times, (0, 100)) == pytest.approx([0, 30, 32, 100], abs=0.01)


def test_the_blocks_of_a_few_events_are_astropys():
    random = np.random.default_rng(7)
    times = np.sort(np.append(steady(random, 150), 30 + random.exponential(3, 200)))
    theirs = bayesian_blocks(times, p0=0.005)
    ours = block_edges(times, (times[0], times[-1]))
    assert len(theirs) > 4
    assert np.searchsorted(times, ours) == pytest.approx(np.searchsorted(times, theirs), abs=2)


def test_a_flare_of_the_background_is_not_the_sources():
    random = np.random.default_rng(3)
    background = np.append(steady(random, 3000), random.uniform(40, 50, 20_000))
    line = timeline(random, steady(random, 1000), background)
    assert find_transient(line, APERTURE) is None
    curve = light_curve(line, APERTURE, None, 10.0)
    assert (np.abs(curve["rate"] - 10) < 3.5 * curve["rate_error"]).all()
    assert curve["background"][4] > 10 * curve["background"][0]


def test_a_source_that_only_doubles_is_no_transient():
    random = np.random.default_rng(4)
    source = np.append(steady(random, 5000), random.uniform(40, 60, 1000))
    assert find_transient(timeline(random, source, steady(random, 1000)), APERTURE) is None


def test_a_source_that_passes_through_a_turning_cameras_view_is_no_transient_but_a_burst_is():
    random = np.random.default_rng(5)
    passing, brief = random.uniform(30, 60, 2000), random.uniform(44, 45, 500)
    background = steady(random, 3000)
    assert find_transient(timeline(random, passing, background), APERTURE)
    assert find_transient(timeline(random, passing, background, turn=2), APERTURE) is None
    timing = find_transient(timeline(random, brief, background, turn=2), APERTURE)
    assert timing.flare[:2] == pytest.approx((44, 45), abs=0.05)
    assert np.ptp(timing.off) < 10.1


def test_a_burst_with_no_quiet_time_is_measured_whole():
    random = np.random.default_rng(6)
    line = timeline(random, random.exponential(2, 3000), [])
    timing = find_transient(line, APERTURE)
    assert line.during(timing.on).mean() > 0.995
    assert duration(line, APERTURE, timing, 0)[0] == pytest.approx(2 * np.log(19), rel=0.1)
