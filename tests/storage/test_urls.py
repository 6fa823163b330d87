import pytest
import xarray as xr

from conebin.storage.store import load_store, save_store, verify_store
from conebin.support.errors import InputError
from storage.examples import images
from storage.serving import serve


@pytest.fixture
def server(tmp_path):
    save_store(images(), tmp_path / "a.zarr")
    with serve(tmp_path) as served:
        yield served


def test_a_store_on_a_web_server_is_read_a_chunk_at_a_time(server):
    url, requested = server
    loaded = load_store(f"{url}/a.zarr/")
    assert loaded.intensity[4, 0].values == 16
    assert [path for path in requested if "intensity" in path] == ["/a.zarr/intensity/c.2.0"]
    xr.testing.assert_identical(loaded, images())


def test_a_chunk_that_the_server_lacks_is_named(server, tmp_path):
    (tmp_path / "a.zarr/intensity/c.1.0").unlink()
    assert verify_store(f"{server[0]}/a.zarr") == ["chunk intensity/c.1.0 is missing"]
    with pytest.raises(InputError, match=r"c\.1\.0 is missing"):
        load_store(f"{server[0]}/a.zarr").load()


@pytest.mark.parametrize(("name", "cause"), [("b", "not a conebin store"), ("forbidden", "403")])
def test_a_wrong_address_gets_its_cause(server, name, cause):
    with pytest.raises(InputError, match=cause):
        load_store(f"{server[0]}/{name}.zarr")


def test_a_web_server_is_no_destination(server):
    with pytest.raises(InputError, match="cannot be written"):
        save_store(images(), f"{server[0]}/b.zarr")


def test_a_store_is_written_to_a_url_but_never_replaced_there(tmp_path):
    url = f"memory://{tmp_path.name}/a.zarr"
    save_store(images(), url)
    with pytest.raises(InputError, match="cannot be replaced"):
        save_store(images(2), url, overwrite=True)
    xr.testing.assert_identical(load_store(url), images())


def test_a_file_url_is_a_local_path(tmp_path):
    save_store(images(), (tmp_path / "my run.zarr").as_uri())
    xr.testing.assert_identical(load_store(tmp_path / "my run.zarr"), images())
