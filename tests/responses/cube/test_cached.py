import errno
import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
import xarray as xr

from conebin.cameras.load import camera_from_toml, load_camera
from conebin.grids.sky import ImageGrid
from conebin.responses.cube import assembly, cached, recipe
from conebin.responses.cube.cached import cached_response
from conebin.storage.cache import checkpoint_file, list_cache
from conebin.support.errors import ConebinWarning
from responses.cube.examples import TINY


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CONEBIN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def edited_camera(old, new):
    text = load_camera("reference").to_toml()
    assert old in text
    return camera_from_toml(text.replace(old, new, 1))


def test_a_response_is_built_once_whatever_the_cameras_name(monkeypatch):
    first = cached_response("reference", binning=TINY)
    monkeypatch.setattr(cached, "_build", lambda *_, **__: pytest.fail("built again"))
    renamed = edited_camera('"reference"', '"mine"')
    again = cached_response(renamed, line=661.657, binning=TINY)
    xr.testing.assert_equal(again, first)
    assert again.camera == renamed.to_toml()


def test_everything_that_changes_the_response_changes_its_key(monkeypatch):
    keys = []
    monkeypatch.setattr(cached, "cached_or_built", lambda key, _: keys.append(key) or xr.Dataset())
    changes = [
        {},
        {"seed": 1},
        {"line": 662},
        {"line": "Cs-137,511"},
        {"camera": edited_camera("CdTe", "Ge")},
        {"binning": replace(TINY, events=1)},
        {"binning": replace(TINY, grid=ImageGrid((5, 5), (20, 20), (1, 0)))},
        {"binning": replace(TINY, space=replace(TINY.space, w_limit=3))},
    ]
    for change in changes:
        cached_response(**{"camera": "reference", "binning": TINY} | change)
    for version in ("PHYSICS_VERSION", "__version__"):
        monkeypatch.setattr(recipe, version, "later")
        cached_response("reference", binning=TINY)
    assert len(set(keys)) == len(changes) + 2


@pytest.mark.parametrize("file", ["zarr.json", "probability/c.3.0.0.0.0", "sensitivity/c.0.0"])
def test_a_damaged_entry_is_built_again(file, caplog):
    sound = cached_response("reference", binning=TINY).load()
    (list_cache()[0].path / file).write_text("rot")
    assert list_cache()[0].state == "damaged"
    xr.testing.assert_identical(cached_response("reference", binning=TINY).load(), sound)
    assert "damaged" in caplog.text


def test_a_cache_that_cannot_be_made_does_not_stop_the_work(cache):
    cache.write_text("a file in the way")
    with pytest.warns(ConebinWarning, match="CONEBIN_CACHE"):
        assert cached_response("reference", binning=TINY).covered.all()


def test_a_cache_that_fills_up_does_not_stop_the_work(monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(assembly, "write_bytes", full_disk)
    with pytest.warns(ConebinWarning, match="No space left"):
        assert cached_response("reference", binning=TINY).covered.all()
    assert [entry.state for entry in list_cache()] == ["unfinished"]


def test_a_cache_too_small_from_the_start_does_not_stop_the_work(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.warns(ConebinWarning, match="100 B is free"):
        assert cached_response("reference", binning=TINY).covered.all()


def test_checkpoints_are_listed_and_cleared_too(run_cli):
    checkpoint = checkpoint_file("0" * 32)
    checkpoint.parent.mkdir(parents=True)
    checkpoint.write_bytes(bytes(2000))
    checkpoint.with_name("mine.npz").touch()
    assert "0 responses and 1 checkpoint (2 kB) in" in run_cli("cache").stdout
    run_cli("cache", "clear")
    assert [path.name for path in checkpoint.parent.iterdir()] == ["mine.npz"]


def test_the_command_lists_the_cache_and_clears_only_its_own(cache, run_cli):
    assert "0 responses" in run_cli("cache").stdout
    cached_response("reference", binning=TINY)
    (cache / "response-mine.zarr").mkdir()
    (entry,) = json.loads(run_cli("cache", "--json").stdout)["entries"]
    assert (entry["camera"], entry["line"], entry["state"]) == ("reference", [661.657], "ready")
    assert "5×5×7×7×16" in run_cli("cache", "list").stdout
    assert "1 response " in run_cli("cache", "clear").stdout
    assert [path.name for path in cache.iterdir() if path.is_dir()] == ["response-mine.zarr"]
