import asyncio
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from conebin.storage import writing
from conebin.storage.arrays import DATA_TYPES, TEXT
from conebin.storage.store import is_store, load_store, save_store
from conebin.storage.writing import save_blocks
from conebin.support.errors import InputError
from storage.examples import events, files_in, images


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(writing, "CHUNK_EVENTS", 1000)


def varied():
    return xr.Dataset(
        {
            "counts": (("method", "alpha"), [[1, np.nan, 3], [4, 5, np.inf]], {"units": "cm²"}),
            "converged": ("method", [True, False]),
            "source_counts": ("source", np.empty(0)),
            "note": "θ <b>",
            "label": ("method", np.array([np.str_("a"), "b"], object)),
        },
        coords={"method": ["mle", "back-projection"], "longitude": ("alpha", [1.0, 2, 3])},
        attrs={"kind": "images", "settings": {"beta": 0, "line": [661.657], "frame": None}},
    )


def test_a_dataset_comes_back_identical(tmp_path):
    save_store(varied(), tmp_path / "a.zarr")
    xr.testing.assert_identical(load_store(tmp_path / "a.zarr"), varied())


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_the_same_values_without_a_warning(tmp_path, consolidated):
    save_store(varied(), tmp_path / "a.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr", consolidated=consolidated).load()
    xr.testing.assert_equal(opened, varied())
    assert opened.counts.units == "cm²"
    assert (opened.kind, opened.format_version) == ("images", 1)
    assert opened.settings == varied().settings


@settings(max_examples=30)
@given(
    values=arrays.arrays(
        st.sampled_from(sorted(DATA_TYPES - {TEXT})).map(np.dtype) | st.just(np.dtype(">f4")),
        arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4),
    ),
    step=st.integers(1, 5),
    lazy=st.booleans(),
)
def test_conebin_and_zarr_read_back_any_array_in_any_chunks(tmp_path_factory, values, step, lazy):
    path = tmp_path_factory.mktemp("any") / "a.zarr"
    variable = xr.Variable(list("xyz")[: values.ndim], values.T.copy().T)
    variable = variable.chunk(2) if lazy and values.size else variable
    variable.encoding["chunks"] = (step,) * values.ndim
    save_store(xr.Dataset({"a": variable}, attrs={"kind": "images"}), path)
    np.testing.assert_array_equal(load_store(path).a, values)
    np.testing.assert_array_equal(zarr.open_array(path / "a")[...], values)


def test_a_store_that_xarray_wrote_can_be_adopted_as_the_message_says(tmp_path):
    varied().drop_vars(["method", "note", "label"]).to_zarr(
        tmp_path / "old.zarr", consolidated=False
    )
    with pytest.raises(InputError, match=r"not one that conebin wrote.*open_zarr"):
        load_store(tmp_path / "old.zarr")
    save_store(xr.open_zarr(tmp_path / "old.zarr", consolidated=False), tmp_path / "new.zarr")
    xr.testing.assert_equal(
        load_store(tmp_path / "new.zarr").counts[0], varied().counts[0].drop_vars("method")
    )


def test_only_variables_of_several_chunks_stay_on_disk(tmp_path):
    save_store(images(), tmp_path / "a.zarr")
    loaded = load_store(tmp_path / "a.zarr")
    assert loaded.intensity.chunks == ((2, 2, 1), (4,))
    assert loaded.scale.chunks is None


def test_a_store_can_be_saved_over_itself(tmp_path):
    path = tmp_path / "a.zarr"
    save_store(images(), path)
    save_store(load_store(path).isel(alpha=slice(1, None)), path, overwrite=True)
    xr.testing.assert_identical(load_store(path), images().isel(alpha=slice(1, None)))


def test_an_open_dataset_notices_that_its_store_was_replaced(tmp_path):
    save_store(images(1), tmp_path / "a.zarr")
    opened = load_store(tmp_path / "a.zarr")
    save_store(images(2), tmp_path / "a.zarr", overwrite=True)
    with pytest.raises(InputError, match="wrong checksum"):
        opened.load()


@pytest.mark.parametrize("sizes", [[5], [1000], [0, 999, 1, 0], [300, 2500, 201], [0]])
def test_blocks_give_the_files_of_the_joined_table(tmp_path, short_chunks, sizes):
    table, edges = events(sum(sizes)), np.cumsum([0, *sizes])
    blocks = [table.isel(event=slice(*edges[i : i + 2])) for i in range(len(sizes))]
    for block in blocks[:-1]:
        block.attrs = {"kind": "events", "read": "not known yet"}
    save_blocks(iter(blocks), tmp_path / "blocks.zarr")
    save_store(table, tmp_path / "whole.zarr")
    assert files_in(tmp_path / "blocks.zarr") == files_in(tmp_path / "whole.zarr")


def test_blocks_are_not_kept_in_memory(tmp_path):
    tracemalloc.start()
    save_blocks((events(200_000) for _ in range(50)), tmp_path / "a.zarr")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < load_store(tmp_path / "a.zarr").nbytes / 3


def test_blocks_with_different_variables_are_refused(tmp_path):
    with pytest.raises(InputError, match="Only some of the events have hits"):
        save_blocks([events(3), events(3).drop_vars("hits")], tmp_path / "a.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (xr.Dataset({"a": 1}), "kind"),
        (images().assign({"../a": 1}), "named '../a'"),
        (images().assign(day=np.datetime64("2020-01-01")), "numbers or text"),
        (images().assign_attrs(function=print), "attribute"),
    ],
)
def test_what_a_store_cannot_keep_is_refused_with_the_cause(tmp_path, dataset, cause):
    with pytest.raises(InputError, match=cause):
        save_store(dataset, tmp_path / "a.zarr")
    assert not list(tmp_path.iterdir())


def test_stores_are_told_from_files_and_folders(tmp_path):
    save_store(images(), tmp_path / "no suffix")
    (tmp_path / "a.csv").touch()
    assert is_store(tmp_path / "no suffix")
    assert not any(map(is_store, [tmp_path, tmp_path / "a.csv", tmp_path / "absent.zarr"]))
    with pytest.raises(InputError, match="no such store"):
        load_store(tmp_path / "absent.zarr")
    with pytest.raises(InputError, match="not a conebin store"):
        load_store(tmp_path / "a.csv")


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_store(images(), "~old.zarr")
    assert is_store(tmp_path / "~old.zarr")


def test_stores_work_inside_a_running_event_loop_as_in_jupyter(tmp_path):
    async def cell():
        save_store(varied(), tmp_path / "a.zarr")
        return load_store(tmp_path / "a.zarr")

    with ThreadPoolExecutor() as threads:  # Another test's loop may be running in this thread.
        xr.testing.assert_identical(threads.submit(asyncio.run, cell()).result(), varied())
