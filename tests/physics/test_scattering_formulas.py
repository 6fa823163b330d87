import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from conebin.physics.compton import cosine_quantiles, klein_nishina, total_klein_nishina
from conebin.physics.kinematics import cos_theta, scattered_energy


def test_the_compton_edge_of_caesium_is_at_477_kev():
    assert 661.657 - scattered_energy(661.657, -1.0) == pytest.approx(477.33, abs=0.01)


@given(st.floats(50, 5000), st.floats(-1, 0.999))
def test_the_deposits_of_a_scatter_give_back_its_angle(energy, cosine):
    left = scattered_energy(energy, cosine)
    assert cos_theta(energy - left, left) == pytest.approx(cosine, abs=1e-9)


def test_slow_photons_have_the_thomson_cross_section():
    assert total_klein_nishina(0.1) == pytest.approx(8 / 3, rel=1e-3)


@pytest.mark.parametrize("energy", [100.0, 661.657, 5000.0])
def test_the_total_cross_section_and_the_quantiles_are_integrals_of_the_differential_one(energy):
    quartiles = cosine_quantiles(np.array([energy]), 4)[0]
    below = [quad(lambda c: klein_nishina(energy, c), -1, end)[0] for end in quartiles]
    np.testing.assert_allclose(below, np.arange(5) / 4 * total_klein_nishina(energy), rtol=1e-4)
