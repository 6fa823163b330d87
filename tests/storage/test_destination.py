import pytest
import xarray as xr

from conebin.storage.destination import check_destination, staged_file
from conebin.storage.store import load_store, save_store
from conebin.support.errors import InputError
from storage.examples import files_in, images


def test_a_store_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "new folder" / "a.zarr"
    save_store(images(1), path)
    with pytest.raises(InputError, match="--overwrite"):
        save_store(images(2), path)
    assert load_store(path).scale == 1
    (path / ".DS_Store").touch()
    save_store(images(2), path, overwrite=True)
    assert load_store(path).scale == 2


def a_folder(path):
    path.mkdir()
    (path / "thesis.tex").write_text("years of work")


def a_store_with(name):
    def make(path):
        save_store(images(), path)
        (path / name).write_text("years of work")

    return make


NOT_OURS = {
    "folder": a_folder,
    "file": lambda path: path.write_text("years of work"),
    "another's Zarr store": lambda path: images().to_zarr(path, consolidated=False),
    "store with notes": a_store_with("notes.txt"),
    "store with notes deep inside": a_store_with("intensity/notes.txt"),
    "store with source code inside": a_store_with("intensity/c.py"),
}


@pytest.mark.parametrize("make", NOT_OURS.values(), ids=NOT_OURS)
def test_overwrite_replaces_nothing_but_a_store_of_ours(tmp_path, make):
    make(tmp_path / "a.zarr")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match="remove it yourself"):
        save_store(images(), tmp_path / "a.zarr", overwrite=True)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("output", ["in.zarr", "in.zarr/", "x/../in.zarr", "in.zarr/a.html", "."])
def test_an_input_is_never_a_destination(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    save_store(images(), "in.zarr")
    with pytest.raises(InputError, match="would change the input"):
        check_destination(output, overwrite=True, inputs=[tmp_path / "in.zarr"])


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_an_input_is_recognised_behind_a_link(tmp_path, link):
    (tmp_path / "events.csv").touch()
    getattr(tmp_path / "out.csv", link)(tmp_path / "events.csv")
    with pytest.raises(InputError, match="would change the input"):
        check_destination(tmp_path / "out.csv", overwrite=True, inputs=[tmp_path / "events.csv"])


def test_overwriting_through_a_link_keeps_the_link(tmp_path):
    save_store(images(1), tmp_path / "real.zarr")
    (tmp_path / "link.zarr").symlink_to(tmp_path / "real.zarr")
    save_store(images(2), tmp_path / "link.zarr", overwrite=True)
    assert (tmp_path / "link.zarr").is_symlink()
    xr.testing.assert_identical(load_store(tmp_path / "real.zarr"), images(2))


def test_a_path_through_a_file_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        check_destination(tmp_path / "file" / "a.zarr", overwrite=False)


def test_a_file_never_replaces_a_folder(tmp_path):
    a_folder(tmp_path / "page.html")
    with pytest.raises(InputError, match="not a plain file"):
        staged_file(tmp_path / "page.html", overwrite=True).__enter__()


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    path = tmp_path / "page.html"
    with pytest.raises(InputError, match="--overwrite"), staged_file(path) as temporary:
        temporary.write_text("ours")
        path.write_text("theirs")
    assert files_in(tmp_path) == {"page.html": b"theirs"}
