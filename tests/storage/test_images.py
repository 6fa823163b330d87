import json

import pytest
import xarray as xr

import conebin as cb


@pytest.fixture(scope="module")
def images(small_response):
    events = cb.simulate("reference", cb.point(3, -2), events=2000, seed=1)
    asked = {"background": "flat", "upper_limits": [(-6, 5)], "regions": [(3, -2, 4)]}
    return cb.reconstruct(events, small_response, **asked)


def test_images_come_back_with_all_their_text_and_nested_attributes(images, tmp_path):
    cb.save(images, tmp_path / "images.zarr")
    xr.testing.assert_identical(cb.load(tmp_path / "images.zarr"), images)


def test_plain_xarray_opens_images_without_a_warning(images, tmp_path):
    cb.save(images, tmp_path / "images.zarr")
    plain = xr.open_zarr(tmp_path / "images.zarr")
    xr.testing.assert_equal(plain, images)
    assert plain.intensity.loc["map"].units == "photons/cm²"
    assert plain.attrs["settings"] == images.attrs["settings"]


def test_the_header_of_images_is_json_that_any_language_reads(images, tmp_path):
    cb.save(images, tmp_path / "images.zarr")
    header = json.loads(
        (tmp_path / "images.zarr/zarr.json").read_text(), parse_constant=pytest.fail
    )
    assert header["attributes"]["kind"] == "images"
