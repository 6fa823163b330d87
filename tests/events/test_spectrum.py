"""Lines are found where spectra were given them, and nowhere else."""

import numpy as np
import pytest

from conebin.events.spectrum import find_lines
from conebin.events.table import make_events


@pytest.fixture
def random():
    return np.random.default_rng(0)


def lines_in(*parts):
    total = np.concatenate(parts)
    return find_lines(make_events({"e1": total / 4, "e2": 3 * total / 4}))


def peak(random, energy, resolution, count):
    return random.normal(energy, resolution * energy / 2.3548, count)


@pytest.mark.parametrize("count", [300, 100_000])
@pytest.mark.parametrize("resolution", [0.003, 0.02, 0.08])
def test_a_line_over_partly_absorbed_events_has_its_energy_width_and_count(
    random, resolution, count
):
    (line,) = lines_in(peak(random, 662, resolution, count), random.uniform(50, 480, 2 * count))
    assert line.energy == pytest.approx(662, abs=0.1 * resolution * 662)
    assert line.fwhm == pytest.approx(resolution * 662, rel=0.2)
    assert line.counts == pytest.approx(count, rel=0.05)


@pytest.mark.parametrize(
    "shares", [{1173: 1, 1332: 0.8}, {511: 1, 1275: 0.25}, {356: 1, 303: 0.3, 384: 0.15}]
)
def test_several_lines_come_strongest_first(random, shares):
    peaks = [peak(random, energy, 0.02, int(5000 * share)) for energy, share in shares.items()]
    found = lines_in(*peaks, random.uniform(50, 0.8 * max(shares), 5000))
    assert [line.energy for line in found] == pytest.approx(list(shares), rel=0.002)


def test_lines_that_nearly_merge_are_each_measured(random):
    found = lines_in(peak(random, 1173, 0.07, 30_000), peak(random, 1332, 0.065, 25_000))
    assert [line.energy for line in found] == pytest.approx([1173, 1332], rel=0.004)
    assert [line.fwhm for line in found] == pytest.approx([82, 87], rel=0.15)


@pytest.mark.parametrize("count", [2000, 100_000])
def test_a_compton_edge_does_not_outrank_a_weak_line(random, count):
    escaped = 477 * random.power(5, count) + random.normal(0, 8, count)
    found = lines_in(escaped, peak(random, 662, 0.04, count // 10))
    assert [line.energy for line in found] == pytest.approx([662], abs=3)


def test_the_sharp_lines_of_an_ideal_detector_stay_sharp(random):
    found = lines_in(np.full(1000, 661.657), random.uniform(100, 600, 14))
    assert (found[0].energy, found[0].fwhm < 1) == (pytest.approx(661.657, abs=0.2), True)


@pytest.mark.parametrize("count", [0, 50, 5000, 300_000])
@pytest.mark.parametrize(
    "continuum",
    [
        lambda random, count: 100 / random.random(count),
        lambda random, count: random.uniform(200, 800, count),
        lambda random, count: random.lognormal(6, 0.5, count),
        lambda random, count: 10 * random.lognormal(3.7, 0.5, count).round(),
    ],
    ids=["power law above a threshold", "flat with edges", "hump", "in whole channels"],
)
def test_a_continuum_has_no_line(random, continuum, count):
    assert lines_in(continuum(random, count)) == []


def test_a_line_in_whole_channels_is_one_line(random):
    (line,) = lines_in(2 * (peak(random, 662, 0.05, 20_000) / 2).round())
    assert (line.energy, line.fwhm) == pytest.approx((662, 33.1), abs=2)
