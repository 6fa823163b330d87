import numpy as np
import pytest

from conebin.physics.absorption import absorbed_after_scatter
from conebin.physics.materials import _table, find_material
from conebin.support.errors import InputError


# NIST's μ/ρ in cm²/g. It includes coherent scattering, which is up to 4% here.
@pytest.mark.parametrize(
    ("name", "energy", "published"),
    [
        ("Si", 500, 0.08748),
        ("Si", 1000, 0.06361),
        ("Al", 5000, 0.02836),
        ("Ge", 1000, 0.05727),
        ("CdTe", 1000, 0.05753),
        ("water", 100, 0.1707),
        ("water", 5000, 0.03031),
        ("Pb", 100, 5.549),
        ("Pb", 5000, 0.04272),
    ],
)
def test_attenuation_is_the_published_one_less_coherent_scattering(name, energy, published):
    material = find_material(name)
    ratio = material.attenuation(energy).total * 10 / material.density / published
    assert 0.955 < ratio < 1.005


def test_pairs_are_made_only_above_twice_the_electrons_mass():
    below, above = find_material("BGO").attenuation([1020, 1100]).pair
    assert below == 0 < above


def test_lead_absorbs_four_to_five_times_more_above_its_k_edge():
    below, above = find_material("Pb").attenuation([87.9, 88.1]).photo
    assert 4 < above / below < 5


def test_every_element_up_to_uranium_stops_photons_at_every_energy():
    elements = _table()["elements"]
    assert [each["number"] for each in elements.values()] == list(range(1, 93))
    for symbol in elements:
        material = find_material(symbol)
        assert (material.attenuation(np.geomspace(8, 5000, 40)).total > 0).all()
        assert (np.diff(material.momentum_quantiles(64)) > 0).all()


@pytest.mark.parametrize(
    ("spelling", "formula"),
    [
        ("silicon", "Si"),
        ("SI", "Si"),
        ("Ｓｉ", "Si"),
        ("HPGe", "Ge"),
        ("cdte", "CdTe"),
        ("TeCd", "CdTe"),
        ("CdZnTe", "Cd0.9Zn0.1Te"),
        ("NaI(Tl)", "NaI"),
        ("Ce:GAGG", "Gd3Al2Ga3O12"),
        ("LaBr₃:Ce", "LaBr3"),
        ("BGO", "Bi4(GeO4)3"),
        ("Liquid Xenon", "LXe"),
    ],
)
def test_a_material_is_found_as_people_write_it(spelling, formula):
    assert find_material(spelling) == find_material(formula)


def test_a_symbol_in_capitals_is_the_element_and_not_a_compound_of_its_letters():
    assert find_material("PB", 11.0).atoms == (("Pb", 1.0),)
    assert find_material("P1B1", 2.9).atoms == (("B", 0.5), ("P", 0.5))


@pytest.mark.parametrize(
    ("name", "message"),
    [("GAG", "GAGG"), ("SiO2", "density"), ("Xx2", "neither"), ("", "neither"), ("Si0", "neither")],
)
def test_an_unusable_material_is_refused_with_the_remedy(name, message):
    with pytest.raises(InputError, match=message):
        find_material(name)


def test_a_huge_crystal_absorbs_what_scatters_in_it_and_a_tiny_one_does_not():
    material, energy = find_material("CsI"), np.array([500.0])
    assert absorbed_after_scatter(material, np.full(3, 1e5), energy) > 0.99
    assert absorbed_after_scatter(material, np.full(3, 0.01), energy) < 0.001
