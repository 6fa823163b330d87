"""Public files, against the counts and answers that come with them."""

import h5py
import numpy as np
import pytest

import conebin as cb
from conebin.events.spectrum import find_lines
from conebin.events.table import POINTING, cone_axes, cone_cosines, lever_arms

CRAB = (184.5551, -5.7877)
UNPOINTED = "cosi/*nopointinginfo.tra.gz"
ORACLE = "cosi/unbinned_data_MEGAlib_calc.hdf5"
ATTITUDE = "cosi/20280301_first_10sec.ori"
HUREL = {"columns": "time,x1,y1,z1,e1,x2,y2,z2,e2", "length_unit": "m"}

# Each file's Compton events, and its strongest line in keV.
FILES = {
    "reference/two_points.csv.gz": (103_114, 661.657),
    "amego/*0.501MeV_Cos1.0*": (16_214, 501),
    "amego/*0.501MeV_Cos0.8*": (15_400, 501),
    "amego/*0.501MeV_Cos0.5*": (13_977, 501),
    "amego/*0.316MeV_Cos0.9*": (6_677, 316),
    "amego/UseCase1*": (8_219, 1000),
    "grb/GRB170817A.R1*": (1_036, None),
    "grb/GRB170817A_w_backgrounds*": (8_961, None),
    "grb/TotalBackground_R1/*": (7_925, None),
    "cosi/*testsample.tra.gz": (621, None),
    UNPOINTED: (4_676, None),
    ORACLE: (4_676, None),
    "megalib/ObsTime_1sec_complete*": (19, 511),
    "megalib/ObsTime_2sec_complete*": (27, 511),
    "megalib/ObsTime_4sec_complete*": (57, 511),
    "megalib/ObsTime_Xsec_complete*": (103, 511),
    "megalib/ObsTime_1sec_incomplete*": (19, 511),
    "gate/*.root": (14_175, 662),
    "hurel/*.csv": (1_371, 662),
    "coresi/test.dat": (27, 140),
}


@pytest.mark.parametrize("pattern", FILES)
def test_a_file_gives_its_stated_count_and_line(test_data, pattern):
    count, line = FILES[pattern]
    events = cb.read_events(test_data / pattern, **(HUREL if "hurel" in pattern else {}))
    assert events.attrs["read"] == events.sizes["event"] == count
    found = [peak.energy for peak in find_lines(events)[:1]]
    assert found == ([pytest.approx(line, rel=0.006)] if line else [])


def test_tra_agrees_with_megalib_on_energy_angle_and_axis(test_data):
    events = cb.read_events(test_data / UNPOINTED)
    with h5py.File(test_data / ORACLE) as file:
        oracle = {name: column[:-1] for name, column in file.items()}
    psi, chi = oracle["Psi local"], oracle["Chi local"]
    axes = np.c_[np.sin(psi) * np.cos(chi), np.sin(psi) * np.sin(chi), np.cos(psi)]
    np.testing.assert_allclose(events.e1 + events.e2, oracle["Energies"], rtol=1e-12)
    np.testing.assert_allclose(cone_cosines(events), np.cos(oracle["Phi"]), atol=1e-6)
    np.testing.assert_allclose(cone_axes(events), axes, atol=1e-9)
    np.testing.assert_allclose(lever_arms(events), 10 * oracle["Distance"], rtol=1e-9)
    np.testing.assert_allclose(events.time, oracle["TimeTags"], rtol=0, atol=1e-6)


def test_cosipy_and_tra_with_its_attitude_give_the_same_cones_and_pointing(test_data):
    tra = cb.read_events(test_data / UNPOINTED, orientation=test_data / ATTITUDE)
    cosipy = cb.read_events(test_data / ORACLE)
    np.testing.assert_allclose(cosipy.e1, tra.e1, rtol=1e-6)
    np.testing.assert_allclose(cone_axes(cosipy), cone_axes(tra), atol=1e-9)
    for name in POINTING:
        # The simulation holds each attitude for a second, in which the camera turns by 0.06°.
        np.testing.assert_allclose(tra[name], cosipy[name], atol=0.06)


@pytest.mark.parametrize(
    ("pattern", "position", "frame"),
    [
        ("amego/*0.501MeV_Cos0.5*", (60, 0), "camera"),
        ("cosi/*testsample.tra.gz", CRAB, "galactic"),
        (ORACLE, (83.633, 22.014), "icrs"),
        ("gate/*.root", (0, 0, 0), "camera"),
    ],
)
def test_the_cones_pass_through_the_known_source(test_data, pattern, position, frame):
    fit = cb.fit_arm(cb.read_events(test_data / pattern), position, frame=frame)
    assert fit.fwhm < 13
    assert abs(fit.centre) < 0.15 * fit.fwhm
