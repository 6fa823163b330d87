"""The layouts of GATE, cosipy and CoReSi."""

import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from astropy.table import Table

import conebin as cb
from conebin.formats.tables import arrays
from events.samples import ELECTRON_MASS, TABLE, as_text, assert_holds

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


def test_gate_coincidences_without_an_order_are_refused(tmp_path):
    with pytest.raises(cb.InputError, match=r"not in order.*sequenceCoincidence"):
        cb.read_events(root_file(tmp_path / "cc", Singles=TABLE[["x1"]], Coincidences=GATE_HITS))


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
