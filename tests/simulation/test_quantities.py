"""Skies given with astropy's units and coordinates."""

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord

import conebin as cb

CRAB = SkyCoord(83.6331, 22.0145, unit="deg")


def test_quantities_are_converted():
    given = cb.point(90 * u.arcmin, 0 * u.rad, line=0.5 * u.MeV, distance=2 * u.m)
    given += cb.ring(60 * u.arcmin, 2 * u.deg, centre=[1, 2] * u.deg)
    plain = cb.point(1.5, 0, line=500, distance=2000) + cb.ring(1, 2, centre=(1, 2))
    assert given.to_records() == plain.to_records()
    with pytest.raises(cb.InputError, match="in deg"):
        cb.disc(3 * u.mm)


def test_only_a_sky_coord_follows_the_frame_of_the_simulation():
    sky = cb.point(CRAB) + cb.point(83.6331, 22.0145) + cb.disc(2, centre=CRAB.galactic)
    places = [(each["alpha"], each["delta"]) for each in sky.placed("galactic").to_records()]
    assert places[0] == pytest.approx((184.5575, -5.7843), abs=1e-3) == places[2]
    assert places[1] == (83.6331, 22.0145)
    with pytest.raises(cb.InputError, match="not fixed to the stars"):
        cb.simulate("reference", sky, events=10)
