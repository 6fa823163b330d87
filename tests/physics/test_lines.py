import pytest

from conebin.physics.lines import parse_lines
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
