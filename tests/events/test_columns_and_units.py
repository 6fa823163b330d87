"""What a table's columns mean and which units they have is recognised or asked, never guessed."""

import logging

import numpy as np
import pytest

import conebin as cb
from conebin.events.table import cone_axes
from events.samples import NAMES, TABLE, as_text, assert_holds, cones_from, in_cm_and_mev

IN_ORDER = ",".join(NAMES)
BODY_IN_CM_AND_MEV = as_text(in_cm_and_mev(), header=False)


def named(position, energy, hits=("1", "2")):
    forms = [position, position, position, energy]
    return [
        form.format(a=axis, A=axis.upper(), n=hit)
        for hit in hits
        for axis, form in zip("xyze", forms, strict=True)
    ]


@pytest.mark.parametrize(
    "names",
    [
        named("{A}{n}", "E{n}"),
        named(" {a}_{n} ", "energy_{n}"),
        named("pos{A}{n}", "edep{n}"),
        named("hit{n}.{a}", "hit{n}.energy"),
        named("{a}{n}", "e{n}", "01"),
        named("{a}{n}", "E{n}", "₁₂"),
        named("{a}{n}", "E{n}", "sa"),
        named("{n}_{a}", "{n}_energy", ("scatterer", "absorber")),
        named("{n}Pos{A}", "{n}Energy", ("scatter", "absorption")),
        named("{A} {n} hit [mm]", "Energy of {n} hit [Ke V]", ("first", "second")),
    ],
    ids=lambda names: names[3],
)
def test_usual_spellings_are_recognised(names):
    assert_holds(cb.read_events(TABLE.set_axis(names, axis=1)))


@pytest.mark.parametrize(
    "header",
    [
        ",".join(named("{a}{n}_cm", "e{n}_mev")),
        ",".join(named("{A}{n} (cm)", "E{n} [MeV]")),
        ",".join(named("{a}{n}/cm", "E{n}MeV")),
        " ".join(named("{a}{n} [cm]", "e{n} [MeV]")),
        "x1_cm,y1,z1,e1_MeV,x2,y2,z2,e2",
        f"{IN_ORDER}\n" + ",".join(["cm", "cm", "cm", "MeV"] * 2),
        f"# energies in MeV\n{IN_ORDER}\ncm,-,-,-,-,-,-,-",
        f"# Source at 1.5 m. Positions in cm, energies in MeV\n{IN_ORDER}",
        f"Units: cm, MeV\n{IN_ORDER}",
    ],
)
def test_stated_units_are_applied(write, header):
    assert_holds(cb.read_events(write(f"{header}\n{BODY_IN_CM_AND_MEV}")))


@pytest.mark.parametrize(
    "note", ["Distance in cm,150", "# Source energy in MeV: 1.3325", "# unit 2, source at 1.5 m"]
)
def test_the_unit_of_a_number_in_a_note_is_not_the_tables(write, note):
    assert_holds(cb.read_events(write(f"{note}\n{as_text()}")))


def test_uncertainties_are_not_taken_for_deposits():
    assert_holds(cb.read_events(TABLE.assign(dx1=1, dE1=2, dE2=2, dE3=2, e1_err=2)))


def test_each_column_may_have_its_own_unit():
    mixed = TABLE.assign(e1=TABLE.e1 * 1000, t_ns=2e9).rename(columns={"e1": "e1_eV"})
    events = cb.read_events(mixed.rename(columns={"e2": "e2_keV"}))
    assert_holds(events, TABLE.assign(time=2))


def test_options_settle_names_and_units(write):
    path = write(as_text(in_cm_and_mev().assign(flag=1), header=False))
    assert_holds(cb.read_events(path, columns=f"{IN_ORDER},-", length_unit="CM", energy_unit="mev"))


@pytest.mark.parametrize("columns", ["e1=A,e2=b", {"e1": "A", "e2": "B"}, "e1=4, e2=8"])
def test_pairs_name_only_the_unusual_columns(columns):
    table = TABLE.rename(columns={"e1": "A", "e2": "B"})
    assert_holds(cb.read_events(table, columns=columns))


def test_an_assumed_unit_is_announced(caplog):
    with caplog.at_level(logging.INFO, "conebin"):
        cb.read_events(TABLE)
    assert "states no unit, so it is read in keV and mm" in caplog.text


@pytest.mark.parametrize(("factor", "unit"), [(1e-3, "MeV"), (1e3, "eV")])
def test_energies_that_cannot_be_kev_need_their_unit(factor, unit):
    table = TABLE.assign(e1=TABLE.e1 * factor, e2=TABLE.e2 * factor)
    with pytest.raises(cb.InputError, match=f"energy_unit='{unit}'"):
        cb.read_events(table)
    assert_holds(cb.read_events(table, energy_unit=unit))


@pytest.mark.parametrize(
    ("table", "options", "warning"),
    [
        (TABLE, {"energy_unit": "MeV"}, "far from where Compton cameras work"),
        (TABLE, {"length_unit": "m"}, "mm apart. Check the length unit"),
        (TABLE.rename(columns={"x1": "x1_cm"}), {"length_unit": "mm"}, "the file says cm"),
        (TABLE.assign(w=2), {"columns": [*NAMES, "wieght"]}, "Is it 'weight'"),
        (TABLE, {"columns": "e1=e2,e2=e1"}, "with E₁ and E₂ swapped"),
    ],
)
def test_data_that_contradict_the_options_give_a_warning(table, options, warning):
    with pytest.warns(cb.ConebinWarning, match=warning):
        cb.read_events(table, **options)


def test_swapped_deposits_are_reported_and_not_put_right():
    table = cones_from(np.array([0, 0, 1]), np.full(200, -30)).rename(
        columns={"e1": "e2", "e2": "e1"}
    )
    with pytest.warns(cb.ConebinWarning, match="swapped"):
        assert_holds(cb.read_events(table), table)


@pytest.mark.parametrize(
    ("renamed", "options", "message"),
    [
        ({"e1": "EnergyLeft", "e2": "EnergyRight"}, {}, "no column for e1, e2.*\n.*at the scatter"),
        ({"e1": "e1 [ADC]"}, {}, "is in 'adc'"),
        ({}, {"columns": "x1,y1"}, "gives 2 names, but there are 8 columns"),
        ({}, {"columns": "e1=absent"}, "no column 'absent'"),
        ({}, {"columns": "e1=e2,e2=e2"}, "uses the column 'e2' twice"),
        ({}, {"columns": "A=e1"}, "Write the variable first"),
        ({}, {"columns": "x1,e1=e2"}, "mixes plain names with pairs"),
        ({}, {"energy_unit": "cm"}, "Use one of eV, keV, MeV, GeV"),
    ],
)
def test_unclear_columns_are_refused(renamed, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_events(TABLE.rename(columns=renamed), **options)


def test_two_columns_for_one_variable_must_be_settled():
    table = TABLE.rename(columns={"e1": "energy1"}).assign(edep1=5.0)
    with pytest.raises(cb.InputError, match="'energy1', 'edep1' could each be e1"):
        cb.read_events(table)
    assert_holds(cb.read_events(table, columns="e1=energy1"))


def test_e2_is_all_the_energy_after_the_scatter():
    assert_holds(cb.read_events(TABLE.drop(columns="e2").assign(total_energy=1332.5)))
    three = TABLE.assign(e2=TABLE.e2 - [100, 0] * 6, e3=[100, np.nan] * 6)
    assert_holds(cb.read_events(three), TABLE.assign(hits=[3, 2] * 6))


def test_a_cone_axis_may_stand_for_the_positions():
    events = cb.read_events(TABLE[["e1", "e2"]].assign(axis_x=0, axis_y=3, axis_z=4))
    np.testing.assert_allclose(cone_axes(events), [[0, 0.6, 0.8]] * 12)
