"""What a visitor may name, upload and run, and what is kept apart from other visitors."""

import gc
import queue
import threading
import warnings
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

import conebin as cb
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue
from conebin.serving.form import Address, checked_form, from_query, to_query
from conebin.serving.notices import collecting_notices
from conebin.serving.request import Request
from conebin.serving.runner import Runner
from conebin.serving.upload import Batch, plain_name
from conebin.support.progress import track
from conebin.views.comparison.view import View
from views.made_up import made_up_images

PATIENCE = 60
numbers = st.floats(-1e6, 1e6)


@given(st.text(max_size=30), numbers, st.none() | st.floats(0, 1e4), st.tuples(*[numbers] * 4))
def test_a_link_gives_back_its_settings_and_view(text, beta, energy, zoom):
    settings = checked_form(sky=text, beta=beta, energy_low=energy, methods="smooth,mle")
    address = Address(settings, View("log", (0, 3, 4), zoom, 1), "events")
    assert from_query(to_query(address, checked_form()), checked_form()) == (address, [])


def test_a_link_of_the_first_release_means_what_it_did():
    query = (
        "?source=upload&columns=x1,y1,z1,e1,x2,y2,z2,e2&length_unit=cm&first=500&line=Cs-137"
        "&energy_low=650.0&response=reference&binning=fine&frame=icrs&centre=83.6,22&field=40"
        "&background=flat&seed=3&theta=20:&hits=2&methods=mle,smooth&beta=0.5&threshold=5.0"
        "&upper_limits=1,2%3B+3,4&regions=1,2,3"
    )
    address, complaints = from_query(query, checked_form())
    assert not complaints
    assert Request(address.form, Catalogue()).settings.of() == {
        "camera": "reference", "methods": ("mle", "smooth"), "beta": 0.5, "line": "Cs-137",
        "energy": (650, None), "frame": "icrs", "centre": (83.6, 22), "field": 40,
        "binning": "fine", "background": ("flat",), "threshold": 5, "engine": "auto", "seed": 3,
        "upper_limits": ((1, 2), (3, 4)), "regions": ((1, 2, 3),), "theta": (20, None),
        "hits": (2, 2), "first": 500, "columns": "x1,y1,z1,e1,x2,y2,z2,e2", "length_unit": "cm",
    }  # fmt: skip


def test_a_damaged_link_keeps_what_is_sound():
    query = "?beta=nan&events=1e99&seed=4&scale=x&cursor=0,99,1&zoom=1,1,2,3&cut=0&tab=y"
    address, complaints = from_query(query, checked_form())
    assert (address.form, address.tab) == (checked_form(seed=4), "compare")
    assert address.view.within(made_up_images()) == View()
    assert [each.split()[2] for each in complaints] == ["beta", "events"]


def test_a_served_folder_offers_its_own_data_files_only(tmp_path):
    folder = tmp_path / "served"
    (folder / "below").mkdir(parents=True)
    for name in ("a.TRA.gz", "b.csv.xz", "c.ori", ".hidden.csv", "notes.md", "below/d.csv"):
        (folder / name).touch()
    (tmp_path / "outside.csv").touch()
    (folder / "link.csv").symlink_to(tmp_path / "outside.csv")
    cb.save(made_up_images(), folder / "images.nc")
    catalogue = Catalogue([folder])
    names = {kind: catalogue.names(kind) for kind in ("events", "orientation", "images")}
    assert names == {
        "events": ["a.TRA.gz", "b.csv.xz"],
        "orientation": ["c.ori"],
        "images": ["images.nc"],
    }
    assert catalogue.without_paths(f"{folder / 'b.csv.xz'}: is empty") == "b.csv.xz: is empty"


@given(st.text() | st.text("./\\:a\0 "))
def test_an_uploads_name_stays_in_its_folder(name):
    for path in (PurePosixPath, PureWindowsPath):
        assert path(plain_name(name)).name == plain_name(name) not in ("", ".", "..")


def test_an_upload_past_the_limit_is_refused_whatever_size_was_announced(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 10)
    with pytest.raises(cb.InputError, match="the limit is"):
        Batch([6, 6])
    with pytest.raises(cb.InputError, match="the limit is"):
        Batch([1]).append(0, "run.csv", b"x" * 11)
    with pytest.raises(cb.InputError, match="51 files"):
        Batch([0] * 51)


def test_an_upload_is_deleted_with_its_last_user():
    batch = Batch([1])
    batch.append(0, "run.csv", b"x")
    (path,) = batch.paths
    assert path.read_bytes() == b"x"
    del batch
    gc.collect()
    assert not path.parent.exists()


def test_each_visitor_hears_only_their_own_warnings():
    heard, together = {}, threading.Barrier(2, timeout=PATIENCE)

    def visit(name):
        with collecting_notices() as notices:
            together.wait()
            warnings.warn(name, cb.ConebinWarning, stacklevel=1)
            together.wait()
        heard[name] = [notice.text for notice in notices]

    other = threading.Thread(target=visit, args=["other"])
    other.start()
    visit("own")
    other.join()
    assert heard == {"own": ["own"], "other": ["other"]}


class Listener(queue.Queue):
    def show_progress(self, description, share):
        pass

    def show_result(self, result):
        self.put(result)

    def show_end(self, error):
        self.put(error or "done")


def endless():
    yield "started"
    with track("Working") as advance:
        while not threading.Event().wait(0.01):
            advance()


@pytest.fixture
def run():
    """Starts some work, and returns the next so many things that it shows."""
    listener = Listener()
    runner = Runner(listener, lambda call: call())

    def run(work, count):
        runner.start(work)
        return [listener.get(timeout=PATIENCE) for _ in range(count)]

    yield run
    runner.cancel()


def test_a_new_run_stops_the_last(run):
    assert run(endless, 1) == ["started"]
    assert run(lambda: ["second"], 2) == ["second", "done"]


def test_a_run_stops_at_the_time_limit(run, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RUN_SECONDS", -1)
    assert "passed the dashboard's limit" in run(endless, 1)[0]


def test_a_fault_is_logged_and_not_shown(run, caplog):
    assert run(lambda: {}["secret"], 1) == [
        "conebin failed with a KeyError. The server's log has more."
    ]
    assert "secret" in caplog.text
