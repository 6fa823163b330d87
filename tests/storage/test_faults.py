"""Real processes, stopped before each change that they make to the disk in turn."""

import signal
from itertools import count

import pytest

from conebin.storage import staging as staging_module
from conebin.storage.destination import staged_file
from conebin.storage.staging import staged_store
from conebin.storage.store import load_store, save_store, verify_store
from conebin.storage.writing import write_dataset
from conebin.support.errors import InputError
from storage.examples import events, images
from storage.faults import FINISHED, exit_code, in_own_process, run_with_fault, start

FAULTS = ["kill", "ctrl-c", "full disk"]


def save(path, value, can_exchange=True):
    if not can_exchange:
        staging_module._exchange = lambda *_: False
    save_store(images(value).drop_vars("scale"), path, overwrite=True)


def value_in(path):
    assert verify_store(path) == []
    return float(load_store(path).intensity[0, 1])


@pytest.mark.sweep(quick=[1, 2])
@pytest.mark.parametrize("fault", FAULTS)
@in_own_process
def test_a_new_store_appears_whole_or_not_at_all(tmp_path, fault):
    for moment in count():
        path = tmp_path / str(moment) / "images.zarr"
        code = run_with_fault(fault, moment, tmp_path, save, path, 2)
        assert code != 1, "a crash of another kind"
        assert not path.exists() or value_in(path) == 2
        if code == FINISHED:
            break
    assert moment > 10
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.sweep(quick=[0, 1])
@pytest.mark.parametrize("can_exchange", [True, False], ids=["one rename", "two renames"])
@pytest.mark.parametrize("fault", FAULTS)
@in_own_process
def test_overwriting_leaves_the_old_store_or_the_new_one(tmp_path, fault, can_exchange):
    path, found = tmp_path / "images.zarr", []
    for moment in count():
        save(path, 1)  # Also shows that what the last fault left is in nobody's way.
        assert list(tmp_path.iterdir()) == [path]
        code = run_with_fault(fault, moment, tmp_path, save, path, 2, can_exchange)
        assert code != 1, "a crash of another kind"
        found.append(value_in(path))
        if code == FINISHED:
            break
    assert found == sorted(found)
    assert found.count(1) > 10
    assert found[-1] == 2


def write_text(path, text):
    with staged_file(path, overwrite=True) as temporary:
        temporary.write_text(text)


@pytest.mark.parametrize("fault", FAULTS)
@in_own_process
def test_overwriting_leaves_the_old_file_or_the_new_one(tmp_path, fault):
    path, found = tmp_path / "page.html", []
    for moment in count():
        path.write_text("old")
        code = run_with_fault(fault, moment, tmp_path, write_text, path, "new")
        found.append(path.read_text())
        if code == FINISHED:
            break
    assert (found[0], found[-1], set(found)) == ("old", "new", {"old", "new"})


def save_with_little_room(path):
    import resource

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
    with pytest.raises(OSError, match=r"images\.zarr"):
        save_store(events(100_000), path, overwrite=True)


@in_own_process
def test_a_write_that_the_system_cuts_short_names_the_store_and_leaves_no_litter(tmp_path):
    path = tmp_path / "images.zarr"
    save(path, 1)
    assert exit_code(start(save_with_little_room, path)) == 0
    assert value_in(path) == 1
    assert list(tmp_path.iterdir()) == [path]


def be_refused(path):
    with pytest.raises(InputError, match="being written by another process"):
        save(path, 2)


@in_own_process
def test_a_second_writer_is_refused_and_disturbs_nothing(tmp_path):
    path = tmp_path / "images.zarr"
    with staged_store(path, overwrite=False) as staging:
        assert exit_code(start(be_refused, path)) == 0
        write_dataset(staging.store, images(1))
    assert value_in(path) == 1
