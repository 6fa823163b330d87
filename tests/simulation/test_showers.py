"""Electrons and the photons that they and atoms give off, against published facts."""

import numpy as np
import pytest

from conebin.physics.materials import find_material
from conebin.simulation import bank as rows
from conebin.simulation.showers import follow
from conebin.simulation.tables import make_tables
from simulation.examples import layer, real_camera

MASS = 510.999


def deposits(energy, *layers, z=None, absorbed=False, batches=8, **features):
    """By history and stack: what electrons heading down, or absorbed photons, leave in one pixel.

    They start at height `z` above the camera's centre, by default just under its top.
    """
    camera = real_camera(*layers, most_hits=3)
    tables, first = make_tables(camera), camera.layers[0]
    tables = tables._replace(features=tables.features._replace(**features))
    banks, top = rows.make_banks(tables, np.random.SeedSequence(1)), tables.half_size[2]
    left = np.zeros((batches, rows.BATCH, len(layers)))
    for batch in left:
        bank = banks.flying[:, : rows.BATCH]
        bank[:] = 0
        bank[[rows.WEIGHT, rows.ENERGY, rows.RECOIL_ENERGY]] = [[1], [energy], [energy]]
        bank[[rows.DIRECTION + 2, rows.RECOIL_DIRECTION + 2]] = -1
        bank[rows.POSITION + 2] = top - 1e-4 if z is None else z
        bank[rows.PIXEL + 2] = top - first.thickness / 2
        follow(
            tables, banks, banks.flying, rows.BATCH, rows.ENERGY if absorbed else rows.RECOIL_ENERGY
        )
        for hit in range(rows.FIRST, rows.FIRST + 3 * rows.HIT_ROWS, rows.HIT_ROWS):
            batch[np.arange(rows.BATCH), bank[hit + rows.STACK].astype(int)] += bank[
                hit + rows.DEPOSITED
            ]
    return left.reshape(-1, len(layers))


def slab(material, thickness, top=0):
    return layer(material, "both", 1000, thickness, 1000, top=top)


def through(energy, material, grams, **features):
    """The share of electrons that pass so many g/cm²; a thin sheet below catches them."""
    thickness = 10 * grams / find_material(material).density
    sheets = slab(material, thickness), slab("Be", 0.1, -thickness - 0.1)
    return np.mean(deposits(energy, *sheets, **features)[:, 1] > 5)


@pytest.mark.parametrize("energy", [100, 300, 1000])
def test_the_stopping_power_of_silicon_is_bethes(energy):
    tau = energy / MASS
    beta2 = 1 - 1 / (tau + 1) ** 2
    exchange = 1 - beta2 + (tau**2 / 8 - (2 * tau + 1) * np.log(2)) / (tau + 1) ** 2
    logarithm = np.log(tau**2 * (tau + 2) / (2 * (0.173 / MASS) ** 2))  # I = 173 eV
    bethe = 153.5 * 14 / 28.085 / beta2 * (logarithm + exchange) * 0.233  # keV/mm
    collision, _ = find_material("Si").stopping_powers(np.array(energy))
    assert collision == pytest.approx(bethe, rel=0.025)


@pytest.mark.parametrize("energy", [300, 1000, 3000])
def test_electrons_in_aluminium_have_the_practical_range_of_katz_and_penfold(energy):
    grams = 0.412 * (energy / 1000) ** (1.265 - 0.0954 * np.log(energy / 1000))
    near, far = (through(energy, "Al", share * grams) for share in (0.5, 0.8))
    assert 0.5 + 0.3 * near / (near - far) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("material", "least", "most"), [("Al", 0.09, 0.16), ("Au", 0.42, 0.55)])
def test_heavy_elements_send_back_half_of_the_electrons_and_light_ones_few(material, least, most):
    # At 300 keV about 12% come back from aluminium and 49% from gold.
    kept = deposits(300, slab(material, 5))[:, 0]
    assert least < np.mean(kept < 270) < most


def test_smaller_turns_give_the_same_transmission():
    usual, fine = through(600, "CdTe", 0.1), through(600, "CdTe", 0.1, electron_turn=0.05)
    assert 0.1 < usual < 0.6
    assert usual == pytest.approx(fine, abs=0.025)


@pytest.mark.parametrize("absorbed", [False, True])
def test_a_huge_crystal_keeps_all_the_energy(absorbed):
    kept = deposits(4000, slab("BGO", 1000), z=0, absorbed=absorbed, batches=1)
    np.testing.assert_allclose(kept, 4000, rtol=1e-4)


def test_an_electron_radiates_what_its_stopping_powers_say():
    # This much gas stops the electron, and only the softest of its photons.
    gas = layer("Ar", "both", 5000, 5000, 5000, density=0.003)
    lost = 1000 - deposits(1000, gas, z=0, batches=32)[:, 0]

    energies = np.arange(10.5, 1000)
    collision, radiative = find_material("Ar").stopping_powers(energies)
    assert 0.75 < lost.mean() / np.sum(radiative / collision) < 1.03


def test_a_thin_foil_loses_its_k_x_rays():
    lost = 40 - deposits(40, slab("Cd", 0.01), z=0, absorbed=True)[:, 0]
    alpha, beta = (np.mean(abs(lost - line) < 0.2) for line in (23.1, 26.2))
    # The K shell takes 84% of the absorptions, and its yield is 0.84; most X-rays get out.
    assert 0.55 < alpha + beta < 0.71
    assert beta / alpha == pytest.approx(0.21, abs=0.04)


def test_a_small_crystal_shows_both_escape_peaks_of_a_pair():
    lost = 3000 - deposits(3000, layer("Ge", "both", 20, 20, 20), z=0, absorbed=True)[:, 0]
    single, double = (np.mean(abs(lost - escaped) < 1) for escaped in (MASS, 2 * MASS))
    assert double > 0.2
    assert 0.01 < single < double
