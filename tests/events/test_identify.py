"""Spectra are named for what was put into them."""

import numpy as np
import pytest
from validation.nuclides import spectrum

from conebin.events.identify import identify
from conebin.events.table import make_events


def found_in(detector, **strengths):
    strengths = {name.replace("_", "-"): count for name, count in strengths.items()}
    return identify(spectrum(strengths, detector, np.random.default_rng(1)))


@pytest.mark.parametrize("detector", ["germanium", "CZT", "scintillator"])
@pytest.mark.parametrize("name", ["Cs-137", "Na-22", "F-18", "Co-60", "Ba-133", "Y-88", "I-131"])
def test_one_nuclide_is_named_alone(detector, name):
    assert list(found_in(detector, **{name: 20_000}).nuclides) == [name]


def test_backscatter_escape_and_sum_peaks_are_no_lines():
    found = found_in("germanium", Na_24=100_000)
    assert sorted(line.energy for line in found.lines) == pytest.approx([1368.6, 2754.0], abs=1)
    causes = " ".join(found.others.values())
    assert all(word in causes for word in ("backscatter", "single", "double", "X-ray", "sum"))


def test_a_line_where_an_escape_peak_could_lie_is_kept():
    """1,173 − 511 = 662."""
    assert set(found_in("CZT", Co_60=30_000, Cs_137=1500).nuclides) == {"Co-60", "Cs-137"}


def test_511_kev_is_sodium_until_there_is_too_much_of_it():
    assert list(found_in("CZT", Na_22=5000, F_18=2000).nuclides) == ["Na-22"]
    assert set(found_in("CZT", Na_22=1000, F_18=100_000).nuclides) == {"Na-22", "F-18"}


@pytest.mark.parametrize(("energy", "names"), [(1332.5, []), (1000, []), (834.8, ["Mn-54"])])
def test_a_lone_line_names_no_nuclide_whose_other_lines_are_missing(energy, names):
    random = np.random.default_rng(0)
    total = np.append(random.normal(energy, 4, 3000), random.uniform(100, energy - 200, 3000))
    found = identify(make_events({"e1": total / 2, "e2": total / 2}))
    assert (list(found.nuclides), len(found.lines)) == (names, 1)


def test_a_spectrum_cut_to_one_line_still_names_its_nuclide():
    total = np.random.default_rng(0).normal(1332.5, 4, 3000)
    assert list(identify(make_events({"e1": total / 2, "e2": total / 2})).nuclides) == ["Co-60"]
