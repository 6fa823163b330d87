import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import example, given
from hypothesis import strategies as st

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import FRAMES, ImageGrid
from conebin.grids.volume import Volume
from formats.samples import with_sources
from views.made_up import made_up_images

CRAB = SkyCoord(184.5551, -5.7877, unit="deg", frame="galactic")


@pytest.fixture
def written(tmp_path):
    def write(images):
        cb.save(images, tmp_path / "images.fits", overwrite=True)
        with fits.open(tmp_path / "images.fits", memmap=False, lazy_load_hdus=False) as hdus:
            hdus.verify("exception")
            for hdu in hdus:
                hdu.data  # noqa: B018 - read it while the file is open
            return hdus

    return write


def brightest(hdu):
    index = np.unravel_index(np.nanargmax(hdu.data), hdu.data.shape)
    return WCS(hdu.header).array_index_to_world(*index)


@given(
    centre=st.tuples(st.floats(-360, 360), st.floats(-90, 90)),
    size=st.tuples(st.floats(0.5, 360), st.floats(0.5, 180)),
    shape=st.tuples(st.integers(1, 6), st.integers(1, 6)),
    frame=st.sampled_from(FRAMES),
)
@example((30, 90), (40, 30), (5, 4), "icrs")
@example((30, -90), (40, 30), (5, 4), "galactic")
@example((200, -89.9999999), (40, 30), (5, 4), "icrs")
@example((359.9, 0), (40, 30), (5, 4), "icrs")
@example((0, 0), (360, 180), (6, 3), "galactic")
def test_wcslib_puts_every_pixel_where_the_grid_does(centre, size, shape, frame):
    grid = ImageGrid(shape, size, centre, frame)
    header = fits.Header.fromstring(fits.Header(grid.flat.keywords()).tostring())
    across, up = np.indices(shape)
    world = WCS(header).wcs_pix2world(
        across[::-1] if frame in ("icrs", "galactic") else across, up, 0
    )
    assert separation(to_vector(*world).reshape(-1, 3), grid.points()).max() < 2e-5


@pytest.mark.parametrize(
    ("grid", "peak"),
    [
        (ImageGrid((41, 31), (20, 15), (80, 25), "icrs"), (83.63, 22.01)),
        (ImageGrid((41, 31), (20, 15), (180, -3), "galactic"), (184.56, -5.79)),
        (ImageGrid.all_sky(0.75, "galactic"), (184.56, -5.79)),
    ],
)
def test_astropy_finds_the_crab_in_each_method_with_east_to_the_left(written, grid, peak):
    hdus = written(made_up_images(grid, [peak], ("mle", "back-projection")))
    for name in (0, "MLE", "BACK-PROJECTION"):
        assert brightest(hdus[name]).separation(CRAB).deg < 0.55
    left, right = WCS(hdus[0].header).pixel_to_world([10, 11], [15, 15]).spherical.lon
    assert (left - right).wrap_at("180d") > 0


def test_astropy_finds_the_crab_that_cosi_observed(written, test_data):
    events = cb.read_events(next(test_data.glob("cosi/*testsample.tra.gz")))
    images = cb.reconstruct(events, methods="map")
    hdu = written(images)[0]
    ours = images.isel(images.intensity.argmax(...))
    place = SkyCoord(ours.longitude.item(), ours.latitude.item(), unit="deg")
    assert brightest(hdu).separation(place).deg < 1e-6
    assert brightest(hdu).separation(CRAB).deg < 1.5
    assert hdu.header["BUNIT"] == "count"


def test_the_camera_frame_has_alpha_to_the_right_and_claims_no_place_on_the_sky(written):
    images = made_up_images()
    hdu = written(images)[0]
    np.testing.assert_array_equal(hdu.data, images.intensity.loc["mle"].T)
    assert not isinstance(brightest(hdu), SkyCoord)
    np.testing.assert_allclose([angle.value for angle in brightest(hdu)], (8, -5), atol=0.64)
    assert units.Unit(hdu.header["BUNIT"], format="fits") == units.photon / units.cm**2


def test_each_line_is_a_version_of_its_methods_extension(written):
    hdus = written(made_up_images(peaks=[(8, -5), (14, 12)], lines=(511.0, 1274.5)))
    assert hdus["MAP", 2].header["ENERGY"] == 1274.5
    np.testing.assert_allclose([a.value for a in brightest(hdus["MAP", 2])], (14, 12), atol=0.64)


@pytest.mark.parametrize("z", [(300, 420), (405, 405)])
def test_a_volume_has_axes_in_millimetres(written, z):
    volume = Volume(((-50, 50), (-40, 40), z), (10, 8, 12))
    position = brightest(written(made_up_images(volume, [(35, -15, 405)]))[0])
    assert [length.to_value("mm") for length in position] == pytest.approx([35, -15, 405])


def test_the_methods_and_the_sources_follow_as_tables(written):
    hdus = written(with_sources(made_up_images(), (8, -5), (-14, 12)))
    methods, sources = Table.read(hdus["METHODS"]), Table.read(hdus["SOURCES"])
    assert list(methods["method"]) == ["mle", "map", "back-projection"]
    assert methods["converged"].tolist() == [True] * 3
    assert sources["alpha"].quantity.to_value("deg").tolist() == [8, -14]
    assert sources.meta["FRAME"] == "camera"
    assert len(written(with_sources(made_up_images()))["SOURCES"].data) == 0


def test_all_that_inference_finds_has_an_extension_of_its_own(written, small_response):
    events = cb.simulate("reference", cb.point(3, -2), events=2000)
    asked = {"background": "flat", "upper_limits": [(-6, 6)], "regions": [(3, -2, 4)]}
    images = cb.reconstruct(events, small_response, methods="mle", **asked)
    hdus = written(images)
    assert len({hdu.name for hdu in hdus}) == len(hdus)
    assert hdus[0].header["FIT_P"] == pytest.approx(images.fit_p_value.item())
    np.testing.assert_array_equal(hdus["SIGNIFICANCE"].data, images.significance.T)
    np.testing.assert_array_equal(hdus["RESIDUALS"].data["residual"], images.residual.values.flat)
    assert hdus["SOURCES"].data["fluence"] == images.source_fluence.values
    assert hdus["LIMITS"].data["limit_fluence"] == images.limit_fluence.values
    assert hdus["REGIONS"].data["region_counts"] == images.region_counts.values
    assert hdus["BACKGROUND"].data["background_level"] == images.background_level.values


def test_a_selected_part_of_an_image_keeps_its_place(written):
    images = made_up_images(ImageGrid((40, 40), (20, 20), (80, 25), "icrs"), [(83.63, 22.01)])
    part = images.sel({"method": "map", "alpha": slice(0, 8)}).transpose("delta", ...)
    hdu = written(part)["MAP"]
    assert np.isfinite(hdu.data).sum() == 16 * 40
    assert brightest(hdu).separation(CRAB).deg < 0.36


def test_resampled_images_are_refused_rather_than_misplaced(written):
    images = made_up_images()
    with pytest.raises(cb.InputError, match="no longer the centres"):
        written(images.assign_coords(alpha=images.alpha + 0.3))


def test_text_from_users_cannot_add_a_keyword(written):
    text = "Zoë'\n" + " " * 60 + "CRVAL1  = 99 /END"
    images = made_up_images(methods=("mle",)).assign_coords(method=[text])
    header = written(images.assign_attrs(inputs=[text], response=text, arm_fwhm=np.nan))[0].header
    assert [card.value for card in header.cards if card.keyword == "CRVAL1"] == [0]
    assert header["RESPONSE"].startswith(r"Zo\xeb'\n")
