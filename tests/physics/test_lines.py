import pytest

from conebin.physics.lines import ISOTOPES, parse_lines
from conebin.physics.nuclides import imaged_lines, nuclides
from conebin.support.errors import InputError


@pytest.mark.parametrize(
    "given", ["Cs-137", "cs137", "137Cs", "¹³⁷Cs", "Caesium 137", "661.657 keV", "0.661657MeV"]
)
def test_a_line_is_read_as_people_write_it(given):
    assert parse_lines(given) == (661.657,)


def test_several_lines_keep_their_order_and_lose_their_repeats():
    assert parse_lines("511, Co-60; 511") == (511, 1332.492, 1173.228)
    assert parse_lines([511, "Co-60"]) == (511, 1332.492, 1173.228)


@pytest.mark.parametrize("given", ["", "Cs-173", "-5", 0, float("nan"), "1.2.3", True, []])
def test_what_is_no_line_is_refused(given):
    with pytest.raises(InputError, match="--line"):
        parse_lines(given)


def test_the_names_that_simulations_know_have_their_lines_in_the_table():
    for name, lines in ISOTOPES.items():
        assert parse_lines(name) == lines
        assert all(min(abs(line - other) for other in nuclides()[name]) < 0.05 for line in lines)


def test_another_nuclide_means_its_strong_lines():
    assert parse_lines("sodium 24") == pytest.approx((1368.6, 2754.0), abs=0.1)
    assert parse_lines("241Am") == pytest.approx((59.5,), abs=0.1)


@pytest.mark.parametrize(
    ("name", "line", "photons"),
    # ICRP Publication 107, an evaluation apart from the table's.
    [("Na-22", 511, 1.798), ("Co-60", 1332.5, 1.0), ("Tc-99m", 140.5, 0.89), ("K-40", 1461, 0.107)],
)
def test_yields_agree_with_another_evaluation(name, line, photons):
    (ours,) = (each for energy, each in imaged_lines(name).items() if abs(energy - line) < 0.5)
    assert ours == pytest.approx(photons, rel=0.015)
