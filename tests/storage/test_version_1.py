"""Stores of the first release, of 2,000 Cs-137 events from (8°, 0°), must keep working."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import conebin as cb

KINDS = ("events", "response", "images")
STORES = {kind: Path(__file__).with_name("version_1") / f"{kind}.zarr" for kind in KINDS}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_verifies_and_reads_as_plain_xarray_reads_it(kind, run_cli):
    contents = json.loads(run_cli("info", STORES[kind], "--verify", "--json").stdout)
    assert (contents["kind"], contents["format_version"], contents["problems"]) == (kind, 1, [])
    xr.testing.assert_equal(cb.load(STORES[kind]), xr.open_zarr(STORES[kind]))


def test_the_events_and_response_give_the_stored_image_again():
    stored = cb.load(STORES["images"]).sel({"method": "mle"})
    images = cb.reconstruct(cb.load(STORES["events"]), STORES["response"], methods="mle")
    np.testing.assert_allclose(images.counts[0], stored.counts, atol=5)
    assert stored.counts.sel(alpha=8, delta=0) > 0.8 * stored.counts.sum()


def test_the_response_can_be_extended():
    response = cb.load(STORES["response"])
    extended = cb.build_response(extend=response, events=1000)
    assert (extended.exposure > response.exposure).all()


def test_the_images_keep_their_methods_and_source_list_and_make_a_page(tmp_path):
    images = cb.load(STORES["images"])
    assert list(images["method"].values) == ["mle", "map", "back-projection"]
    (source,) = cb.source_table(images).itertuples()
    assert (source.alpha, source.delta) == pytest.approx((8, 0), abs=1)
    cb.save(images, tmp_path / "images.html")
    assert "back-projection" in (tmp_path / "images.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_saved_again_is_described_as_the_first_release_described_it(kind, tmp_path):
    cb.save(cb.load(STORES[kind]), tmp_path / "again.zarr")
    old, new = (
        json.loads((folder / "zarr.json").read_text())
        for folder in (STORES[kind], tmp_path / "again.zarr")
    )
    assert new["consolidated_metadata"] == old["consolidated_metadata"]
    for part in ("layout", "attributes"):
        assert new["attributes"]["checksums"][part] == old["attributes"]["checksums"][part]


def test_a_measurement_verifies_and_keeps_its_figures_and_files(run_cli, tmp_path):
    store = Path(__file__).with_name("version_1") / "measurement.zarr"
    assert json.loads(run_cli("info", store, "--verify", "--json").stdout)["problems"] == []
    burst = cb.load(store)
    assert (float(burst.start), float(burst.t90)) == pytest.approx((40, 14.7), abs=1)
    assert float(burst.parameter_value.sel(parameter="index")) == pytest.approx(2, abs=0.1)
    for name in ("burst.html", "burst.pha", "burst.csv"):
        cb.save(burst, tmp_path / name)
    assert "power-law" in (tmp_path / "burst.html").read_text(encoding="utf-8")
