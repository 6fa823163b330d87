"""Files from other people run no code, reach no other files, and cannot exhaust the machine."""

import gzip
import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from validation.fuzz_readers import fuzz

import conebin as cb
from conebin.formats.confinement import confined
from conebin.formats.hdf5 import damage as hdf5_damage
from events.samples import NAMES, TABLE, as_text, assert_holds, tra_event
from storage.examples import Trap


def test_damaged_text_gives_events_or_a_clear_error(tmp_path):
    outcomes = fuzz(400, 0, tmp_path)
    assert len(outcomes) == 24  # Each kind of sample was both read and refused.


def test_pickles_are_never_opened(tmp_path, write):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "array.npy", np.array([trap]), allow_pickle=True)
    with h5py.File(tmp_path / "pandas.h5", "w") as file:
        file["table"] = np.zeros(3, [("index", int), ("values_block_0", float, 8)])
        file["table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(trap, 0))
    for path in (write(pickle.dumps(trap)), tmp_path / "array.npy", tmp_path / "pandas.h5"):
        with pytest.raises(cb.InputError, match=r"pickle|NumPy array"):
            cb.read_events(path)
    assert not trap.path.exists()


@pytest.mark.parametrize("record", ["[" * 5000, '{"line": "662", "sky": [{}], "camera": 5}'])
@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_a_forged_record_is_ignored(write, record):
    events = cb.read_events(write(f"# conebin: {record}\n{tra_event()}"))
    assert not {"line", "sky", "camera"} & events.attrs.keys()


@pytest.mark.parametrize("target", ["../secret.tra", "..\\secret.tra", "{}", "../absent.tra"])
def test_a_confined_include_cannot_leave_the_folder_or_tell_what_is_there(write, target):
    secret = write(tra_event(), "secret.tra")
    path = write(f"IN {target.format(secret)}\n", "upload/list.tra")
    with confined(path.parent), pytest.raises(cb.InputError) as refusal:
        cb.read_events(path)
    assert refusal.match(r"^list\.tra, line 1: .* outside the folder")
    assert "upload" not in str(refusal.value)


def test_confinement_covers_inputs_links_stores_and_attitudes_until_it_ends(tmp_path, write):
    inside, secret = write(tra_event(), "upload/a.tra"), write(tra_event(), "secret.tra")
    cb.save(cb.read_events(secret), tmp_path / "secret.zarr")
    link, listing = inside.with_name("link.tra"), write("IN link.tra\n", "upload/list.tra")
    link.symlink_to(secret)
    attitude = write("OG 0 0 0 90 0\n", "secret.ori")
    with confined(inside.parent):
        assert cb.read_events(inside).attrs["inputs"] == ["a.tra"]
        for source in (secret, link, listing, tmp_path / "secret.zarr", "memory://events.zarr"):
            with pytest.raises(cb.InputError, match="outside the folder"):
                cb.read_events(source)
        with pytest.raises(cb.InputError, match="outside the folder"):
            cb.read_events(inside, orientation=attitude)
    assert cb.read_events(listing, orientation=attitude).sizes["event"] == 1


@pytest.mark.parametrize("way", ["link", "link to a link", "virtual", "raw"])
def test_hdf5_never_leads_to_another_file(tmp_path, way):
    secret, raw = str(tmp_path / "secret.h5"), tmp_path / "secret.bin"
    with h5py.File(secret, "w") as file:
        file["time"] = np.arange(12.0)
    np.arange(12.0).tofile(raw)
    with h5py.File(tmp_path / "run", "w") as file:
        file.update({name: TABLE[name] for name in NAMES})
        if way == "link":
            file["time"] = h5py.ExternalLink(secret, "time")
        elif way == "link to a link":
            file["there"] = h5py.ExternalLink(secret, "/")
            file["time"] = h5py.SoftLink("/there/time")
        elif way == "virtual":
            layout = h5py.VirtualLayout((12,), float)
            layout[:] = h5py.VirtualSource(secret, "time", (12,))
            file.create_virtual_dataset("time", layout)
        else:
            file.create_dataset("time", (12,), float, external=[(str(raw), 0, 96)])
    with pytest.warns(cb.ConebinWarning, match="point to other files"):
        events = cb.read_events(tmp_path / "run")
    assert_holds(events)
    assert "time" not in events


@pytest.mark.parametrize(
    ("limit", "message"),
    [({"max_events": 11}, "limit of 11"), ({"max_bytes": 500}, "over the limit of 500 B")],
)
def test_confinement_lowers_the_limits(write, limit, message):
    path = write(gzip.compress(as_text().encode()))
    with confined(path.parent, **limit), pytest.raises(cb.InputError, match=message):
        cb.read_events(path)


def test_an_hdf5_file_that_hangs_the_library_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "run"
    with h5py.File(path, "w") as file:
        file.update({name: TABLE[name] for name in NAMES})
        file["e1"].attrs["units"] = "keV"
    with confined(tmp_path):
        assert_holds(cb.read_events(path))
    content = bytearray(path.read_bytes())
    heap = content.index(b"GCOL")
    content[heap + 16 : heap + 32] = bytes(16)  # An object of no size, read over and over.
    path.write_bytes(content)

    monkeypatch.setattr(hdf5_damage, "MAX_SECONDS", 1.5)
    assert not hdf5_damage.is_safe_to_open(path)
    for open_file in (cb.read_events, cb.load):
        with pytest.raises(cb.InputError, match="damaged"):
            open_file(path)


def make_bombs(folder):
    """Small files that stand for gigabytes, and the words of each one's refusal."""
    megabyte = 1 << 20
    (folder / "line").write_bytes(gzip.compress(b"1," * megabyte) * 2000)
    for name, start in (("tra", b"SE\n"), ("csv", as_text().encode())):
        blank = gzip.compress(b"\n" * megabyte)
        (folder / name).write_bytes(gzip.compress(start) + blank * 4000)
    for level in range(12):
        (folder / f"fan{level}.tra").write_text(f"IN fan{level + 1}.tra\n" * 10)
    (folder / "fan12.tra").write_text(tra_event())
    for name, options in {
        "rows": {"shape": (10**12,), "dtype": float},
        "cells": {"shape": (1000,), "dtype": "S100000000"},
        "chunks": {"shape": (9,), "dtype": float, "maxshape": (None,), "chunks": (4 * 10**8,)},
    }.items():
        with h5py.File(folder / name, "w") as file:
            for column in NAMES:
                file.create_dataset(column, **options)
    with zipfile.ZipFile(folder / "xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("[Content_Types].xml", "")
        with book.open("xl/workbook.xml", "w") as member:
            for _ in range(70):
                member.write(b" " * megabyte)
    ratio = dict.fromkeys(["tra", "csv", "rows", "cells", "chunks", "xlsx"], "over the limit of")
    return ratio | {"line": "longer than the limit", "fan0.tra": "Include each file once"}


UNDER_CAPS = """
import resource, sys, time, warnings
import h5py, openpyxl, psutil, pyarrow.csv
import conebin as cb
warnings.simplefilter("ignore")
for warm_up in sys.argv[1:3]:
    cb.read_events(warm_up)
room = psutil.Process().memory_info().vms + (500 << 20)
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30,) * 2)
for path in sys.argv[3:]:
    try:
        cb.read_events(path)
    except cb.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory and time")
def test_files_past_a_limit_are_refused_within_little_memory_and_time(tmp_path, write):
    bombs = make_bombs(tmp_path)
    command = [sys.executable, "-c", UNDER_CAPS, "fan12.tra", write(as_text()), *bombs]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for message, expected in zip(done.stdout.splitlines(), bombs.values(), strict=True):
        assert expected in message
