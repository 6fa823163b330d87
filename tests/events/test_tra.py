"""MEGAlib .tra files: their lines, other event types, cut-off ends and includes."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conebin as cb
from conebin.events.poses import default_frame, rotations_to, turns
from conebin.formats import compression
from conebin.formats.megalib.read_tra import MAX_INCLUDE_DEPTH
from conebin.formats.text import lines as text
from conebin.grids.directions import to_vector
from events.samples import NAMES, tra_event

HEADER = "Type      tra\nVersion   1\nGeometry  /home/Süd/a.geo.setup\n\nTB 0\n"


def test_ce_gives_the_photon_first_and_cd_is_in_cm(write):
    events = cb.read_events(write(tra_event()))
    assert [events[name].item() for name in NAMES] == [10, 20, 30, 200, 40, 50, -60, 462]


def test_time_hits_pointing_and_origin_are_read(write):
    more = "TI 1835478000.004038\nSQ 3\nGX 41.9 73.1\nGZ 221.9 16.9\nOI 0 0 9 -1 0 -1 0 1 0 662\n"
    event = cb.read_events(write(tra_event(more=more))).isel(event=0)
    assert (event.time, event.hits, event.true_energy) == (1835478000.004038, 3, 662)
    assert (event.pointing_x_lon, event.pointing_z_lat) == (41.9, 16.9)
    assert [event.true_alpha, event.true_delta] == pytest.approx([45, 0])


def test_an_origin_line_of_older_megalib_has_no_energy(write):
    events = cb.read_events(write(tra_event(more="OI 0 0 9 0 0 -1\n")))
    assert events.true_alpha.item() == 0
    assert "true_energy" not in events


def test_other_event_types_and_flagged_events_are_counted(write):
    others = "".join(f"SE\nET {kind}\nPE 5 1\n" for kind in ("PH", "PH", "PA", "MU", "UN", "DY"))
    nested = "SE\nET MT\n" + 2 * tra_event().replace("SE\n", "SI\n")
    flagged = tra_event(more="BD GR Veto\n")
    events = cb.read_events(write(HEADER + others + nested + flagged + tra_event() + "EN\n"))
    assert (events.attrs["read"], events.sizes["event"]) == (2, 1)
    assert events.attrs["dropped"] == {"flagged bad": 1}
    assert events.attrs["skipped"] == {
        "photoabsorption": 2,
        "pair production": 1,
        "muon": 1,
        "unidentified": 1,
        "other event type": 2,
    }


@pytest.mark.parametrize(
    "save",
    [
        lambda tra: tra.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda tra: tra.replace("\n", "\r").encode("cp1252"),
        lambda tra: tra.encode("utf-16"),
        lambda tra: tra.replace(" ", "\t").replace("\n", " \n  \n# remark\n ").encode(),
        lambda tra: tra.encode() + b"\0" * 300,
        lambda tra: gzip.compress(tra[:99].encode()) + gzip.compress(tra[99:].encode()),
        lambda tra: gzip.compress(tra.encode()) + bytes(100_000),
        lambda tra: (tra + "EN\nTE 1\nFT START\nCE not an event\nFT STOP\n").encode(),
    ],
    ids=[
        "windows",
        "old mac",
        "utf-16",
        "spacing",
        "zero padding",
        "joined gzip",
        "padded gzip",
        "footer",
    ],
)
def test_the_way_it_was_saved_changes_nothing(write, save):
    events = cb.read_events(write(save(HEADER + tra_event(100) + tra_event(150))))
    assert events.e1.values.tolist() == [100, 150]


@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")
def test_a_file_cut_anywhere_gives_whole_events_only(write):
    first, last = tra_event(), tra_event(123.5, 456.5, r2=(4, 5, -6.25))
    whole_from = last.index("-6.25") + len("-6.25 ")
    for length in range(len(last) + 1):
        events = cb.read_events(write(first + last[:length]))
        assert events.z2.values.tolist() == [-60, -62.5][: 1 + (length >= whole_from)]


def test_a_cut_off_event_is_reported(write):
    with pytest.warns(cb.ConebinWarning, match="skipped 1 incomplete record"):
        cb.read_events(write(tra_event() + "SE\nET CO\nCE 4"))


def test_reading_goes_on_past_the_end_mark(write):
    write(tra_event(4), "last.tra")
    joined = f"{HEADER}{tra_event(1)}EN\n{HEADER}{tra_event(2)}SE\nEN\n{tra_event(3)}EN\n"
    events = cb.read_events(write(joined + "IN last.tra\n"))
    assert (events.e1.values.tolist(), events.attrs["skipped"]) == ([1, 2, 3, 4], {})


TURNED = "RX 0 2 0\nRZ 0 0 1\n"


def test_a_rotation_applies_to_its_own_event_wherever_it_starts(write):
    plain = "".join(tra_event(100 + k / 100) for k in range(9000))
    paths = [write(plain + tra_event(more=TURNED) + tra_event(50)), write(tra_event(60), "other")]
    rotations = rotations_to("camera", cb.read_events(paths))
    np.testing.assert_allclose(rotations[9000] @ [1, 2, 3], [-2, 1, 3])
    np.testing.assert_allclose(np.delete(rotations, 9000, 0), [np.eye(3)] * 9002, atol=1e-15)


@pytest.mark.parametrize("lines", ["RX 1 0 0\nRZ 0 0 1\n", "GX 0 0\nGZ 0 0\nHX 0 90\nHZ 0 90\n"])
def test_poses_that_say_nothing_leave_a_still_camera(write, lines):
    assert list(cb.read_events(write(tra_event(more=lines)))) == NAMES


def test_a_turntable_stands_on_what_the_pointing_describes(write):
    events = cb.read_events(write(tra_event(more=f"{TURNED}GX 90 0\nGZ 0 0\nHX 130 0\nHZ 40 0\n")))
    assert default_frame(events) == "icrs"
    for frame, z in (("galactic", 0), ("horizon", 40)):
        axes = rotations_to(frame, events)[0].T
        np.testing.assert_allclose(axes[::2], to_vector([0, z], [90, 0]), atol=1e-12)


@pytest.mark.parametrize("frame", ["horizon", "icrs"])
def test_a_frame_needs_its_own_pose(write, frame):
    with pytest.raises(cb.InputError, match=f"placed in the {frame} frame.*--frame camera"):
        turns(cb.read_events(write(tra_event(more=TURNED))), frame)


@pytest.mark.parametrize("suffix", ["tra", "csv", "parquet", "fits", "nc", "zarr"])
def test_poses_and_the_live_clock_survive_saving(write, tmp_path, suffix):
    more = "RX 0 0.6 0.8\nRZ 1 0 0\nHX 100 0\nHZ 10 20\nLC 2.5\n"
    events = cb.read_events(write(tra_event(more=more) + tra_event(100, more="LC 3\n")))
    cb.save(events, tmp_path / f"saved.{suffix}")
    again = cb.read_events(tmp_path / f"saved.{suffix}")
    assert len(events) == 17
    for name in events:
        np.testing.assert_allclose(again[name], events[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tra_event() + tra_event(e1="2OO"), "line 10: .*not a number"),
        (tra_event(e1="200,5"), "line 4: .*not a number"),
        ("SE\nET CO\nCE 1 2\nSE\n", "line 3: .*too few values"),
        (tra_event() + "ET PH\n", "line 7: .*SE line is missing"),
        (HEADER + "EN\n", "no complete Compton events"),
        ("SE\nET PH\n", "only these: 1 photoabsorption"),
        ("Type SIM\nSE\nID 1 1\nHTsim 1;0;0;0;5\n", "revan"),
    ],
)
def test_a_fault_is_named_with_its_line(write, content, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(write(content))


def test_events_may_straddle_the_pieces_in_which_a_file_is_read(write, monkeypatch):
    path = write("".join(tra_event(k + 1) for k in range(200)).replace("\n", "\r\n"))
    for module in (compression, text):
        monkeypatch.setattr(module, "CHUNK_BYTES", 37)
    assert cb.read_events(path).e1.values.tolist() == list(range(1, 201))


@pytest.mark.filterwarnings("ignore:.*impossible angle")
def test_more_events_than_the_scanner_holds_at_once_come_in_order(write):
    short = "".join(f"SE\nET CO\nCE 9 0 {k}\nCD 0 0 0 0 0 0 1 1 1\n" for k in range(20_000))
    np.testing.assert_array_equal(cb.read_events(write(short)).e1, np.arange(20_000))


@given(
    st.lists(st.floats(-1e30, 1e30).filter(lambda v: v == 0 or abs(v) > 1e-30), min_size=1),
    st.sampled_from(["{!r}", "{:g}", "{:+.9f}", "{:.20E}"]),
)
@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")  # These are no Compton events.
def test_numbers_are_read_as_python_reads_them(tmp_path_factory, values, form):
    path, written = tmp_path_factory.getbasetemp() / "numbers", [form.format(v) for v in values]
    path.write_text("".join(map(tra_event, written)))
    np.testing.assert_allclose(cb.read_events(path).e1, [*map(float, written)], rtol=5e-16)


def test_includes_are_read_in_place_and_relative_to_their_file(write):
    write(tra_event(3) + "EN\n", "parts/c.tra")
    write(gzip.compress(f"{tra_event(2)}IN c.tra\nEN\n".encode()), "parts/b b.tra.gz")
    path = write(f"{tra_event(1)}IN parts\\b b.tra\n{tra_event(4)}NF next.tra\nEN\n")
    write(tra_event(5), "next.tra")
    assert cb.read_events(path).e1.values.tolist() == [1, 2, 3, 4, 5]


def test_an_include_from_another_machine_is_found_beside_its_list(write):
    write(tra_event(), "a.tra")
    with pytest.warns(cb.ConebinWarning, match=r"reading a\.tra beside it"):
        assert cb.read_events(write("IN /data/sims/a.tra.gz\n")).sizes["event"] == 1


def test_a_wildcard_counts_an_included_file_once(write):
    write(tra_event(), "a.tra")
    assert cb.read_events(write("IN a.tra\n", "all.tra").with_name("*.tra")).sizes["event"] == 1


def test_a_file_included_twice_is_reported(write):
    write(tra_event(), "a.tra")
    with pytest.warns(cb.ConebinWarning, match="included again"):
        assert cb.read_events(write("IN a.tra\n" * 2)).sizes["event"] == 2


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        ("Type tra\nIN gone.tra\n", r"b\.tra, line 2: the included file 'gone\.tra' is missing"),
        ("IN a.tra\n", r"circular \(a\.tra → b\.tra → a\.tra\)"),
        ("x1,y1\n1,2\n", r"a\.tra, line 1: 'b\.tra' is not a \.tra file"),
        (tra_event(e1="x"), r"b\.tra, line 4"),
    ],
)
def test_a_fault_in_an_include_names_that_file(write, inner, message):
    write(inner, "b.tra")
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(write("IN b.tra\n", "a.tra"))


def test_includes_nest_up_to_the_limit(write):
    paths = [write(f"IN {k + 1}.tra\n", f"{k}.tra") for k in range(MAX_INCLUDE_DEPTH + 1)]
    write(tra_event(), f"{MAX_INCLUDE_DEPTH + 1}.tra")
    assert cb.read_events(paths[1]).sizes["event"] == 1
    with pytest.raises(cb.InputError, match=f"deeper than the limit of {MAX_INCLUDE_DEPTH}"):
        cb.read_events(paths[0])
