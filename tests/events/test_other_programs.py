"""The layouts of GATE, Geant4, ComptonSoft, cosipy and CoReSi, and positions as lists."""

import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from astropy.table import Table

import conebin as cb
from conebin.formats.tables import arrays
from events.samples import ELECTRON_MASS, TABLE, as_text, assert_holds, cones_from, in_cm_and_mev

GATE_HITS = pd.DataFrame(
    [
        (0, 0, 0.1, 1, 2, 3),
        (0, 0, 0.5, 4, 5, 6),
        (0, 1, 0.6, 0, 0, 0),
        (1, 1, 0.2, 7, 8, 9),
        (1, 1, 0.3, 1, 1, 1),
        (1, 1, 0.1, 2, 2, 2),
    ],
    columns=["runID", "coincID", "energy", "globalPosX", "globalPosY", "globalPosZ"],
)
GATE_EVENTS = pd.DataFrame(
    {"e1": [100, 200], "e2": [500, 400], "x1": [1, 7], "z2": [6, 1], "hits": [2, 3]}
)


def root_file(path, **trees):
    with uproot.recreate(path) as file:
        for name, table in trees.items():
            file.mktree(name, dict(table.dtypes)).extend(
                {k: v.to_numpy() for k, v in table.items()}
            )
    return path


@pytest.mark.parametrize("piece", [1, 2, 4, 100])
def test_gate_hits_are_grouped_by_run_and_coincidence(tmp_path, monkeypatch, piece):
    monkeypatch.setattr(arrays, "PIECE_ROWS", piece)
    path = root_file(tmp_path / "cc", Coincidences=GATE_HITS[::-1], sequenceCoincidence=GATE_HITS)
    events = cb.read_events(path)
    assert_holds(events, GATE_EVENTS)
    assert events.attrs["skipped"] == {"single hit": 1}


def test_gate_hits_may_be_text(write):
    assert_holds(cb.read_events(write(as_text(GATE_HITS))), GATE_EVENTS)


def test_gate_coincidences_are_put_in_order_if_the_file_has_nothing_better(tmp_path):
    hits = hit_rows(GATE_9, shuffled=True)
    events = cb.read_events(root_file(tmp_path / "cc", Singles=TABLE[["x1"]], Coincidences=hits))
    assert_holds(events, cb.read_events(hits).to_dataframe())


def test_gate_cones_take_the_remaining_energy_in_mev(tmp_path):
    cones = TABLE.drop(columns=["e1", "e2"]).rename(columns=lambda name: f"globalPos{name.upper()}")
    cones = cones.assign(energy1=TABLE.e1 / 1e3, energy2=0.01, energyR=TABLE.e2 / 1e3, nSingles=3)
    assert_holds(cb.read_events(root_file(tmp_path / "cc", Cones=cones)), TABLE.assign(hits=3))


@pytest.mark.parametrize("suffix", ["", " (glon,glat)"])
@pytest.mark.parametrize("form", ["hdf5", "fits.gz"])
@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
def test_cosipy_gives_deposits_axis_and_pointing(tmp_path, form, suffix):
    right = np.pi / 2
    row = {"Energies": ELECTRON_MASS, "TimeTags": 1835478000.25, "Phi": right, "Distance": 2.0}
    row |= {"Psi local": right, "Chi local": right, "Compton Seq": 3}
    row |= {f"Xpointings{suffix}": [-right, 0], f"Zpointings{suffix}": [0, right]}
    data = {name: np.array([value, value]) for name, value in row.items()}
    data["Phi"][1] = np.nan
    path = tmp_path / f"unbinned.{form}"
    if form == "hdf5":
        with h5py.File(path, "w") as file:
            file.update(data)
    else:
        Table(data).write(path)
    events = cb.read_events(path)
    expected = {"e1": ELECTRON_MASS / 2, "axis_y": 1, "lever_arm": 20, "time": 1835478000.25}
    expected |= {"hits": 3, "pointing_x_lon": 270, "pointing_z_lat": 90}
    assert_holds(events, pd.DataFrame([expected]), rtol=1e-8)
    assert (events.attrs["read"], events.attrs["dropped"]) == (2, {"impossible angle": 1})


CORESI = """2 1 1 2 3 40 2 4 5 6 100 3 0 0 0 0
1 1 1 2 3 140 2 0 0 0 0 3 0 0 0 0
3 1 7 8 9 20 2 1 1 1 50 3 2 2 2 70
"""


@pytest.mark.parametrize("separator", ["\t", " ", ","])
def test_coresi_sums_the_later_hits(write, separator):
    events = cb.read_events(write(CORESI.replace(" ", separator)))
    assert_holds(events, GATE_EVENTS.assign(e1=[40, 20], e2=[100, 120]))
    assert events.attrs["skipped"] == {"single hit": 1}


def test_options_that_a_format_does_not_take_are_reported(write):
    with pytest.warns(cb.ConebinWarning, match="CoReSi text fixes its columns and units"):
        assert cb.read_events(write(CORESI), length_unit="cm").x1[0] == 1


PAIRS = cones_from(np.array([0, 0, 1]), np.full(120, -30)).round(3)


def hit_rows(names, times=(0, 0), shuffled=False):
    """PAIRS as a row a hit, in MeV: the event's number, time, energy, x, y and z."""
    hits = [
        np.c_[
            PAIRS.index, PAIRS.index + time, PAIRS[f"e{k}"] / 1e3, PAIRS.filter(regex=f"[xyz]{k}")
        ]
        for k, time in enumerate(times, 1)
    ]
    hits = np.stack(hits, axis=1).round(6)
    if shuffled:
        hits[::2] = hits[::2, ::-1].copy()
    return pd.DataFrame(hits.reshape(-1, 6), columns=names.split())


GATE_9 = "coincID time energy globalPosX globalPosY globalPosZ"
GATE_10 = "CoincID GlobalTime TotalEnergyDeposit PostPosition_X PostPosition_Y PostPosition_Z"
GEANT4 = "fEvent Time fEdep fX fY fZ"


def geant4_text(table, separator=","):
    head = f"#class tools::wcsv::ntuple\n#title hits\n#separator {ord(separator)}\n"
    head += "".join(f"#column double {name}\n" for name in table)
    return head + as_text(table, separator, header=False)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "text",
    [
        lambda mark: "#" + as_text(hit_rows(GATE_9).assign(layerName="a" * (mark == " ")), mark),
        lambda mark: as_text(hit_rows(GATE_10), mark),
        lambda mark: geant4_text(hit_rows(GEANT4), mark),
        lambda mark: geant4_text(hit_rows(GEANT4, (0.1, 0.2), shuffled=True), mark),
        lambda mark: geant4_text(PAIRS.assign(steps=":".join("1" * 200)), mark),
        lambda mark: geant4_text(PAIRS, mark).replace(f"#separator {ord(mark)}", "#separator 44"),
    ],
    ids=["gate 9", "gate 10", "geant4 hits", "by time", "in keV with a vector", "saved again"],
)
def test_text_layouts_read_alike_however_they_are_saved(write, text, separator):
    saved = text(separator).replace(".", "," if separator == ";" else ".")
    for content in (saved, saved.replace("\n", "\r\n").encode("utf-16")):
        assert_holds(cb.read_events(write(content)), PAIRS, rtol=1e-9)


def test_a_long_vector_does_not_decide_the_separator(write):
    rows = PAIRS.assign(steps=";".join(["0.123456"] * 100), time=2e9)
    assert_holds(cb.read_events(write(geant4_text(rows))), PAIRS.assign(time=2))


@pytest.mark.parametrize("names", [GATE_9, GATE_10, GEANT4])
def test_hits_in_no_order_are_known_by_their_energies_and_mended(names):
    hits = hit_rows(names, shuffled=True)
    events = cb.read_events(hits, energy_unit=None if "P" in names else "MeV")
    assert_holds(events, PAIRS, rtol=1e-9)


def test_gate_hits_may_be_a_numpy_file_but_no_pickle(tmp_path):
    np.save(tmp_path / "hits.npy", GATE_HITS.to_records(index=False))
    assert_holds(cb.read_events(tmp_path / "hits.npy"), GATE_EVENTS)
    np.save(tmp_path / "hits.npy", GATE_HITS.assign(layer="a").to_records(index=False))
    with pytest.raises(cb.InputError, match="pickled"):
        cb.read_events(tmp_path / "hits.npy")


@pytest.mark.parametrize("position", ["PostPosition{1}_{0}", "PostPosition_{0}{1}"])
def test_gate_pairs_number_the_hit_before_or_after_the_axis(tmp_path, position):
    pairs = PAIRS.rename(columns=lambda name: position.format(*name.upper()))
    pairs = pairs.assign(TotalEnergyDeposit1=PAIRS.e1 / 1e3, TotalEnergyDeposit2=PAIRS.e2 / 1e3)
    events = cb.read_events(root_file(tmp_path / "cc", Coincidences=pairs.assign(GlobalTime1=5e8)))
    assert_holds(events, PAIRS.assign(time=0.5))


def test_comptonsoft_gives_the_likeliest_order_and_all_that_follows_the_scatter(tmp_path):
    tree = (TABLE[:5] / 10).rename(columns=lambda name: f"hit{name[1]}_pos{name[0]}")
    tree = tree.assign(
        hit1_energy=TABLE.e1,
        hit2_energy=50.0,
        energy_reconstructed=1332.5,
        eventid=[4, 4, 4, 4, 9],
        num_reconstruction_cases=[2, 2, 2, 2, 1],
        reconstruction_fraction=[0.2, 0.8, 0.6, 0.4, 1],
    )
    events = cb.read_events(root_file(tmp_path / "cs", cetree=tree))
    assert_holds(events, TABLE.iloc[[1, 2, 4]])
    assert events.attrs["skipped"] == {"less likely order": 2}


def test_a_root_file_without_events_lists_its_trees(tmp_path):
    with uproot.recreate(tmp_path / "cc") as file:
        file["Hits"] = {"edep": np.ones(3), "posX": np.ones(3)}
        file.mktree("Singles", {"x1": float}).extend({"x1": np.ones(3)})
        file["spectrum"] = np.histogram([1.0, 2])
    with pytest.raises(cb.InputError, match=r"(?s)tree Singles: .*tree Hits, which has 'edep'"):
        cb.read_events(tmp_path / "cc")


def with_lists(form):
    table = in_cm_and_mev().round(9)
    one, two = ([form(row) for row in table.filter(regex=f"[xyz]{k}").to_numpy()] for k in "12")
    columns = {"scatter energy": table.e1, "scatter locations": one}
    return pd.DataFrame(columns | {"absorption energies": table.e2, "absorption locations": two})


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.copy, list, lambda r: str((*r.tolist(),))])
@pytest.mark.parametrize("way", ["frame", "parquet", "xlsx", ",", ";", "\t", "unquoted"])
def test_positions_may_be_lists(write, tmp_path, form, way):
    table, source = with_lists(form), tmp_path / "run.xlsx"
    if way == "frame":
        source = table
    elif way == "parquet":
        table.to_parquet(source)
    elif way == "xlsx":
        table.to_excel(source)
    else:
        write(as_text(table, way) if len(way) == 1 else as_text(table).replace('"', ""), "run.xlsx")
    assert_holds(cb.read_events(source, length_unit="cm", energy_unit="MeV"), rtol=1e-9)


def test_a_list_of_two_numbers_is_named(write):
    table = with_lists(np.ndarray.tolist)
    table.loc[3, "scatter locations"].pop()
    for source in (table, write(as_text(table))):
        with pytest.raises(cb.InputError, match=r"(row 4|line 5).*not a plain number"):
            cb.read_events(source, length_unit="cm", energy_unit="MeV")


def test_a_stray_line_with_a_list_is_passed_over(write):
    path = write(as_text() + 'source at"[0, 1, 2]" mm\n')
    with pytest.warns(cb.ConebinWarning, match="skipped 1 text line"):
        assert_holds(cb.read_events(path))
