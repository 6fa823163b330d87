"""Single steps of transport against formulas."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from conebin.physics.materials import find_material
from conebin.simulation import bank as rows
from conebin.simulation.flight import fly
from conebin.simulation.scattering import scatter
from conebin.simulation.tables import centre_of, make_tables
from simulation.examples import CAESIUM, REFERENCE, camera, layer

MASS = 510.999
DOWN = (0, 0, -1)


def after(stage, camera, energy, position, direction, batches=100):
    """The bank's rows once `stage` has run on many photons that start alike."""
    tables, centre = make_tables(camera), centre_of(camera)
    banks = rows.make_banks(tables, np.random.SeedSequence(1))
    results = []
    for _ in range(batches):
        bank = banks.flying[:, : rows.BATCH]
        bank[:] = 0
        bank[rows.WEIGHT], bank[rows.ENERGY] = 1, energy
        bank[rows.POSITION : rows.POSITION + 3] = (position - centre)[:, None]
        bank[rows.DIRECTION : rows.DIRECTION + 3] = np.reshape(direction, (3, 1))
        bank[rows.PIXEL + 2] = -camera.layers[0].thickness / 2 - centre[2]
        stage(tables, banks.flying, banks.random, rows.BATCH)
        results.append(bank.astype(float))
    result = np.hstack(results)
    result[rows.POSITION : rows.POSITION + 3] += centre[:, None]
    return result


def assert_share(chosen, expected):
    assert stats.binomtest(int(chosen.sum()), len(chosen), float(expected)).pvalue > 1e-3


@pytest.mark.parametrize(("energy", "tilt"), [(100, 0), (CAESIUM, 0), (CAESIUM, 25), (5000, 15)])
def test_photons_are_attenuated_exponentially_through_layers_and_gaps(energy, tilt):
    sine, cosine = np.sin(np.radians(tilt)), np.cos(np.radians(tilt))
    photons = after(fly, REFERENCE, energy, np.array([-20, 3, 5]), (sine, 0, -cosine))
    silicon, telluride = (find_material(name).attenuation(energy).total for name in ("Si", "CdTe"))
    collided = photons[rows.ENERGY] > 0
    assert_share(~collided, np.exp(-25 * (silicon + telluride) / cosine))

    below_top = -photons[rows.POSITION + 2, collided]
    assert ((below_top + 1e-3) % 2 < 1.002).all()
    material = below_top - (below_top + 1e-3) // 2

    def collided_by(depth):
        optical = silicon * np.minimum(depth, 25) + telluride * np.maximum(depth - 25, 0)
        return -np.expm1(-optical / cosine)

    assert stats.kstest(collided_by(material) / collided_by(50), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("material", "energy"), [("BGO", 5000), ("LaBr3", 200), ("plastic", 2000)])
def test_collisions_are_shared_as_the_cross_sections_and_pairs_are_lost(material, energy):
    slab = camera(layer(material, "both", 100, 100, 100))
    photons = after(fly, slab, energy, np.zeros(3), DOWN)
    photons = photons[:, photons[rows.ENERGY] > 0]
    attenuation = find_material(material).attenuation(energy)
    assert_share(photons[rows.ENDS] > 0, attenuation.photo / attenuation.total)
    lost = (attenuation.pair + attenuation.photo) / attenuation.total  # one hit is no event
    assert_share(photons[rows.WEIGHT] == 0, lost)


@pytest.mark.parametrize("energy", [100, CAESIUM, 5000])
@pytest.mark.parametrize("direction", [DOWN, (0, 0, 1), (0.6, -0.8, 0)])
def test_scattering_angles_follow_klein_nishina_and_any_azimuth_is_as_likely(energy, direction):
    photons = after(scatter, REFERENCE, energy, np.zeros(3), direction, batches=50)
    onward = photons[rows.DIRECTION : rows.DIRECTION + 3].T
    np.testing.assert_allclose(np.linalg.norm(onward, axis=1), 1, atol=1e-5)
    cosines = np.linspace(-1, 1, 20_001)
    ratio = 1 / (1 + energy / MASS * (1 - cosines))
    below = cumulative_trapezoid(ratio**2 * (ratio + 1 / ratio - 1 + cosines**2), initial=0)
    shares = np.interp(onward @ direction, cosines, below / below[-1])
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    across = np.array([0.8, 0.6, 0])
    azimuth = np.arctan2(onward @ across, onward @ np.cross(across, direction))
    assert stats.kstest(azimuth / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3


def test_doppler_broadening_in_hydrogen_has_the_profile_of_a_1s_electron():
    gas = camera(layer("H", "both", 10, 10, 10))
    photons = after(scatter, gas, CAESIUM, np.zeros(3), DOWN, batches=20)
    np.testing.assert_allclose(photons[rows.ENERGY] + photons[rows.RECOIL_ENERGY], CAESIUM, 1e-6)
    photons = photons[:, photons[rows.DIRECTION + 2] > -0.9]
    energy, cosine = photons[rows.ENERGY], -photons[rows.DIRECTION + 2]
    transfer = np.sqrt(CAESIUM**2 + energy**2 - 2 * CAESIUM * energy * cosine)
    momentum = 137.036 * (CAESIUM * energy * (1 - cosine) / MASS - CAESIUM + energy) / transfer
    grid = np.linspace(-20, 20, 8001)
    below = cumulative_trapezoid(8 / (3 * np.pi * (1 + grid**2) ** 3), grid, initial=0)
    assert stats.kstest(np.interp(momentum, grid, below), "uniform").pvalue > 1e-3
