import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from astropy_healpix import healpix_to_lonlat, nside_to_pixel_area, uniq_to_level_ipix

import conebin as cb
from conebin.grids.sky import ImageGrid
from conebin.support.errors import ConebinWarning, InputError
from responses.cone.ideal_camera import ideal_events, seen_while_tumbling
from views.made_up import made_up_images


def listing(*positions, frame="icrs", major=1.0, minor=1.0, angle=0.0):
    alpha, delta = np.reshape(positions, (-1, 2)).T.astype(float)
    columns = {"alpha": alpha, "delta": delta, "counts": 100.0}
    columns |= {"error_major": major, "error_minor": minor, "error_angle": angle}
    return made_up_images(ImageGrid((3, 3), frame=frame)).assign(
        {f"source_{key}": ("source", each + 0 * alpha) for key, each in columns.items()}
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sky.multiorder.fits"


def cells(path):
    """Each one's order, number, place and probability."""
    table = QTable.read(path)
    orders, numbers = uniq_to_level_ipix(table["UNIQ"].value.astype(int))
    places = SkyCoord(*healpix_to_lonlat(numbers, 2**orders, order="nested"))
    return orders, numbers, places, (table["PROBDENSITY"] * nside_to_pixel_area(2**orders)).value


@pytest.mark.parametrize(
    ("frame", "place", "major", "minor", "angle"),
    [
        ("icrs", (359.9, 12), 0.5, 0.3, 30),
        ("icrs", (45, 89.9), 2, 0.1, 100),
        ("galactic", (184.56, -5.78), 0.8, 0.2, 140),
        ("galactic", (10, -60), 0.002, 0.001, 75),
        ("icrs", (200, -41.81), 9, 6, 10),
    ],
)
def test_the_map_tiles_the_sphere_with_the_sources_ellipse(path, frame, place, major, minor, angle):
    cb.save(listing(place, (0, 0), frame=frame, major=major, minor=minor, angle=angle), path)
    orders, numbers, places, probability = cells(path)
    starts, lengths = numbers << 2 * (29 - orders), 1 << 2 * (29 - orders)
    order = starts.argsort()
    assert np.array_equal(
        np.append(starts[order], 12 * 4**29), np.append(0, lengths[order].cumsum())
    )
    assert probability.sum() == pytest.approx(1)

    source = SkyCoord(*place, unit="deg", frame=frame)
    places = places.transform_to(frame)
    reach, turn = source.separation(places).deg, source.position_angle(places) - angle * units.deg
    inside = np.hypot(reach * np.cos(turn) / major, reach * np.sin(turn) / minor) < 1
    assert probability[inside].sum() == pytest.approx(0.68, abs=0.015)

    header = fits.getheader(path, 1)
    assert (header["ORDERING"], header["COORDSYS"]) == ("NUNIQ", "C")
    assert (header["MOCORDER"], header["TUNIT2"]) == (orders.max(), "sr-1")
    assert source.separation(SkyCoord(header["RA_OBJ"], header["DEC_OBJ"], unit="deg")).deg < 1e-8
    for percent in (50, 90):
        area = np.pi * major * minor * np.log(1 - percent / 100) / np.log(1 - 0.68)
        assert header[f"AREA{percent}"] == pytest.approx(area, rel=0.02)


def test_a_selection_chooses_the_source(path):
    cb.save(listing((10, 20), (30, 40)).isel(source=1), path)
    assert fits.getval(path, "RA_OBJ", 1) == pytest.approx(30)


def test_a_mirror_image_is_warned_of_and_noted_in_the_file(path):
    note = "The position is ambiguous: its mirror image at (10.0°, -20.0°) fits as well."
    with pytest.warns(ConebinWarning, match="leaves out a mirror"):
        cb.save(listing((10, 20)).assign_attrs(notes=[note]), path)
    assert "(10.0 deg, -20.0 deg)" in " ".join(fits.getheader(path, 1)["COMMENT"])


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (listing(), "list no source"),
        (listing((0, 0), frame="camera"), "in the camera frame"),
        (listing((0, 0), frame="horizon"), "in the horizon frame"),
        (listing((0, 0), major=np.nan), "no error ellipse"),
    ],
)
def test_images_without_a_place_on_the_sky_are_refused(path, images, message):
    with pytest.raises(InputError, match=message):
        cb.save(images, path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_headers_give_the_band_the_exposure_and_dates_that_are_known(run_cli, tmp_path, start):
    events = seen_while_tumbling(ideal_events([(40, 10)], 300))
    cb.save(events.assign(time=("event", start + np.linspace(0, 20, 300))), tmp_path / "run.nc")
    options = ("--energy", "650:670", "--live-time", "18", "--method", "mle")
    for command in (
        ("image", "run.nc", *options, "-o", "sky.zarr"),
        ("convert", "sky.zarr", "sky.multiorder.fits"),
        ("convert", "sky.zarr", "sky.fits"),
    ):
        assert run_cli(*command).exit_code == 0
    for name, extension in (("sky.multiorder.fits", 1), ("sky.fits", 0)):
        header = fits.getheader(tmp_path / name, extension)
        values = [header[key] for key in ("E_MIN", "E_MAX", "EXPOSURE", "TSTART", "TSTOP")]
        assert values == pytest.approx([650, 670, 18, start, start + 20], abs=1e-6)
        assert header.get("DATE-END") == ("2023-11-14T22:13:40.000" if start else None)
        assert header.get("MJD-OBS", 0) == pytest.approx(60262.925926 if start else 0, abs=1e-6)
