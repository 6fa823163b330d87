"""A table in text gives the same events however it was saved, or a message with the cause."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conebin as cb
from conebin.formats import compression
from conebin.formats.text import lines as text
from events.samples import NAMES, TABLE, as_text, assert_holds, some_table

CSV = as_text()
HEAD, BODY = CSV.split("\n", 1)
ROWS = BODY.splitlines(keepends=True)
GROUPED = TABLE.map("{:,.3f}".format)
GEANT4 = "#class tools::wcsv::ntuple\n#title Events\n#separator 44\n#vector_separator 59\n"


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.csv", content)
        archive.writestr("__MACOSX/._run.csv", "")
    return file.getvalue()


def with_cell(cell):
    """The table with this in place of e1 in line 4."""
    return CSV.replace(str(TABLE.e1[2]), cell)


SAME = {
    "tabs": as_text(separator="\t"),
    "bars": as_text(separator="|"),
    "aligned": TABLE.to_string(index=False),
    "aligned with an index": TABLE.to_string(),
    "aligned with tabs": as_text(separator="\t").replace("\t-", "\t\t-"),
    "space after separator": CSV.replace(",", ", "),
    "trailing separator": CSV.replace("\n", ",\n"),
    "decimal comma": as_text(separator=";", decimal=","),
    "decimal comma in quotes": as_text(decimal=","),
    "decimal comma with spaces": as_text(separator=" ", decimal=","),
    "thousands commas": as_text(GROUPED),
    "thousands points": as_text(GROUPED, ";").translate(str.maketrans(",.", ".,")),
    "thousands spaces with tabs": as_text(GROUPED, "\t").translate(str.maketrans(",.", " ,")),
    "fortran exponents": as_text(TABLE.map(lambda v: f"{v:.9E}".replace("E", "D")), " "),
    "real minus signs": CSV.replace("-", "−"),
    "full-width digits": CSV.translate({48 + k: 0xFF10 + k for k in range(10)}),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "rows quoted whole": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "no final line end": CSV.rstrip(),
    "windows": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CSV.replace("\n", "\r"),
    "utf-16": as_text(separator="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "legacy code page": as_text(TABLE.assign(note="検出器")).encode("cp932"),
    "title and metadata": f"sep=,\nRun 7\nDate,2024-03-05\nBias,500\n\n{CSV}",
    "comments": f"# run 7\n% at 20 °C\n{HEAD}\n{ROWS[0]}# paused\n{''.join(ROWS[1:])}",
    "header in a comment": f"# {HEAD.replace(',', ' ')}\n{BODY}",
    "blank and empty rows": CSV.replace("\n", "\n \n,,,,,,,\n"),
    "row of dashes": f"{HEAD}\n{','.join('-' * 8)}\n{BODY}",
    "row with one unit": f"{HEAD}\nmm{',-' * 7}\n{BODY}",
    "markdown": "".join(f"|{row}|\n" for row in [HEAD, "---," * 7 + "---", *BODY.split()]).replace(
        ",", "|"
    ),
    "repeated header": f"{HEAD}\n{''.join(ROWS[:5])}{HEAD}\n{''.join(ROWS[5:])}",
    "pandas index": as_text(index=True),
    "r row names": HEAD + "\n" + "".join(f'"{k}",{row}' for k, row in enumerate(ROWS, 1)),
    "other order and more columns": as_text(TABLE.assign(id=7, note='a, "b"').iloc[:, ::-1]),
    "line break in a remark": as_text(TABLE.assign(note="two\nlines")),
    "line break in a heading": as_text(TABLE.rename(columns={"e1": "Scatter\nenergy\n(keV)"})),
    "two-row header": f"Scatter,,,,Absorber,,,\nx,y,z,E,x,y,z,E\n{BODY}",
    "geant4": GEANT4 + "".join(f"#column double {name}\n" for name in NAMES) + BODY,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "zip": zipped(CSV),
}


@pytest.mark.parametrize("form", SAME)
def test_the_way_it_was_saved_changes_nothing(write, form):
    events = cb.read_events(write(SAME[form]))
    assert_holds(events)
    assert events.attrs["skipped"] == {}


REFUSED = {
    "": "the file is empty",
    " \n\n": "the file is empty",
    HEAD + "\n": "a header, but no events",
    "Dear colleague,\nhere is the run.\n": "holds no table of numbers",
    BODY: "line 1: no header, so the 8 columns are unknown.\n.*columns=.x1,y1,z1,e1,x2,y2,z2,e2",
    as_text(TABLE.drop(columns="z2")): "no column for z2",
    as_text(TABLE.assign(e2=np.nan)): "12 incomplete .no number for e2",
    with_cell("about 200"): "line 4, column 'e1': 'about 200' is not a plain number",
    with_cell("200 keV"): "line 4, .*any unit in the header",
    with_cell("(200)"): "line 4, .*not a plain number",
    with_cell("200-"): "line 4, .*not a plain number",
    with_cell("2_00"): "line 4, .*not a plain number",
    with_cell("200,5"): "line 4: 9 values, but the table has 8 columns",
    as_text(separator=";", decimal=",") + "1;2;3;1.234;5;6;7;8\n": "line 14, .*ambiguous",
    with_cell('"200'): "line 4: the quotation marks",
    as_text(TABLE.assign(note=['"a', "b", 'c"'] * 4), quoting=csv.QUOTE_NONE, quotechar="'"): (
        "line 2: the quotation marks"
    ),
    f"id,{HEAD}\n"
    + "".join(f"{k},{row[:-1]},9\n" for k, row in enumerate(ROWS)): "line 2: 10 values",
    CSV + as_text(TABLE.iloc[:, ::-1]): "line 14: a second header",
    "<!DOCTYPE html><title>404</title>": "a web page",
    "version https://git-lfs.github.com/spec/v1\n": "git lfs pull",
    bytes(range(256)) * 4: "a binary file of unknown format",
    gzip.compress(CSV.encode(), mtime=0)[:-8] + bytes(8): "gzip data are damaged",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_a_refusal_names_the_file_the_place_and_the_cause(write, content, message):
    with pytest.raises(cb.InputError, match=f"(?s)run.*{message}"):
        cb.read_events(write(content))


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "-"])
def test_a_row_without_a_value_is_counted_and_reported(write, cell):
    with pytest.warns(cb.ConebinWarning, match=r"skipped 1 incomplete record \(no number for e1"):
        assert_holds(cb.read_events(write(with_cell(cell))), TABLE.drop(index=2))


def test_a_gap_between_spaces_does_not_shift_the_columns(write):
    spaced = as_text(TABLE.assign(time=1.5), " ").replace(str(TABLE.e1[2]), "")
    with pytest.warns(cb.ConebinWarning, match="1 incomplete record"):
        assert_holds(cb.read_events(write(spaced)), TABLE.drop(index=2))


@pytest.mark.parametrize("padding", ["NaN,NaN,NaN,NaN", "0,0,0,0", ",,,"])
def test_padded_single_hits_are_counted_quietly(write, padding):
    events = cb.read_events(write(f"{HEAD}\n" + f"1,2,3,662,{padding}\n" * 400 + BODY))
    assert_holds(events)
    assert (events.attrs["read"], events.attrs["skipped"]) == (12, {"single hit": 400})


def test_a_closing_remark_is_reported(write):
    with pytest.warns(cb.ConebinWarning, match="skipped 1 text line"):
        assert_holds(cb.read_events(write(CSV + "Total events,12\n")))


@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")
def test_a_download_cut_anywhere_gives_whole_rows_only(write):
    packed = gzip.compress(CSV.encode(), compresslevel=0)
    for length in range(len(packed) - 70, len(packed)):
        with pytest.warns(cb.ConebinWarning, match="cut off"):
            events = cb.read_events(write(packed[:length]))
        assert events.sizes["event"] >= 10
        assert_holds(events, TABLE[: events.sizes["event"]])


def test_rows_and_line_numbers_carry_over_the_pieces_of_a_file(write, monkeypatch):
    for module in (compression, text):
        monkeypatch.setattr(module, "CHUNK_BYTES", 501)
    table = some_table(200)
    content = as_text(table.assign(note="three\nshort\nlines"))
    assert_holds(cb.read_events(write(content)), table)
    with pytest.raises(cb.InputError, match="line 602, column 'e2'"):
        cb.read_events(write(content + "1,2,3,4,5,6,7,oops,\n"))


def test_times_may_be_dates(write):
    events = cb.read_events(write(as_text(TABLE.assign(timestamp="1970-01-02T01:00:00.5+01:00"))))
    assert (events.time == 86_400.5).all()


def test_a_time_that_is_not_a_number_does_not_stop_the_reading(write):
    with pytest.warns(cb.ConebinWarning, match="time holds text"):
        assert "time" not in cb.read_events(write(as_text(TABLE.assign(time="5 Mar 12:00"))))
    assert cb.read_events(write(as_text(TABLE.assign(time=np.inf)))).time.isnull().all()


_POSITION, _ENERGY = st.floats(-1e4, 1e4), st.floats(20, 5e3)


@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")
@given(
    rows=st.lists(st.tuples(*[_POSITION, _POSITION, _POSITION, _ENERGY] * 2), min_size=1),
    order=st.permutations(NAMES),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    named=st.booleans(),
)
def test_any_table_comes_back_exactly(tmp_path_factory, rows, order, marks, end, encoding, named):
    table, path = pd.DataFrame(rows, columns=NAMES), tmp_path_factory.getbasetemp() / "table"
    content = as_text(table[order], marks[0], decimal=marks[1], header=named)
    path.write_bytes(re.sub("\n", end, content).encode(encoding))
    assert_holds(cb.read_events(path, columns=None if named else order), table, rtol=0)
