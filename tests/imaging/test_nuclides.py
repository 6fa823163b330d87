"""Each nuclide comes back in its own image, from all of its lines."""

import numpy as np
import pytest

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings

CZT_SKY = {"Cs-137": (40, 20), "Co-60": (-100, -15), "Ba-133": (160, 45)}
BINNING = {"image": {"pixels": 7, "field": 12}}


def misses(images, places):
    sources = cb.source_table(images)
    assert sorted(sources["nuclide"]) == sorted(places)
    truth = np.transpose([places[name] for name in sources["nuclide"]])
    return separation(to_vector(sources["alpha"], sources["delta"]), to_vector(*truth))


@pytest.fixture(scope="module")
def czt_sky(test_data):
    return cb.read_events(test_data / "geant4/czt_sky.csv.gz")


@pytest.fixture(scope="module")
def two_nuclides():
    """Na-22 gives 1.8 photons of 511 keV for one of 1,275 keV."""
    sodium = cb.point(-3, 2, flux=1.8, line=511) + cb.point(-3, 2, line=1274.537)
    return cb.simulate(
        "reference", sodium + cb.point(3, -2, flux=2, line=661.657), events=12_000, seed=1
    )


def test_geant4s_three_nuclides_are_found_without_a_camera(czt_sky):
    images = cb.reconstruct(czt_sky.isel(event=slice(15_000)), line="all", methods="mle")
    assert images.intensity.dims == ("method", "nuclide", "alpha", "delta")
    assert misses(images, CZT_SKY).max() < 2
    events = images.attrs["events"]
    assert events["used"] + sum(events["dropped"].values()) == events["read"] == 49_202


def test_a_name_brings_all_its_lines_into_one_image_and_counts_no_event_twice(czt_sky):
    projection = prepare(czt_sky, Settings(line="ba133", first=3000))
    lines = projection.observation.energies.lines
    assert lines == pytest.approx((276.4, 302.9, 356.0, 383.8), abs=0.1)
    assert not projection.domain.axes
    assert projection.problem.total == len(np.unique(projection.events.e1 + projection.events.time))
    assert projection.problem.total == 3000


def test_a_continuum_makes_no_source_of_a_nuclide_that_is_not_there(czt_sky):
    with pytest.warns(cb.ConebinWarning, match="no line at 834"):
        images = cb.reconstruct(czt_sky, line="Co-60,Mn-54", methods="back-projection")
    assert misses(images, {"Co-60": CZT_SKY["Co-60"]}).max() < 2


@pytest.mark.sweep(quick=[1])
@pytest.mark.parametrize("stored", [False, True])
def test_a_fluence_sums_the_nuclides_lines(two_nuclides, stored):
    lines = two_nuclides.attrs["line"]
    options = {"binning": BINNING}
    if stored:
        options = {"response": cb.build_response("reference", line=lines, events=3e5, **options)}
    images = cb.reconstruct(two_nuclides, line="all", methods="mle", **options)
    assert misses(images, {"Na-22": (-3, 2), "Cs-137": (3, -2)}).max() < 0.5
    sky = two_nuclides.attrs["sky"]
    truth = {"Cs-137": sum(each["flux"] for each in sky if each["alpha"] > 0)}
    truth["Na-22"] = sum(each["flux"] for each in sky) - truth["Cs-137"]
    found = cb.source_table(images).set_index("nuclide")["fluence"]
    totals = images.intensity.loc["mle"].sum(("alpha", "delta")).to_series()
    assert found.to_dict() == pytest.approx(truth, rel=0.06)
    assert totals.to_dict() == pytest.approx(truth, rel=0.1)


def test_nuclides_are_imaged_in_a_volume_too(two_nuclides):
    volume = "-500:500,-500:500,5000"
    settings = Settings(line="all", response="cone", volume=volume, voxels="15,15,1", first=2000)
    images = cb.reconstruct(two_nuclides, **settings.of("project"), methods="mle")
    sources = cb.source_table(images).set_index("nuclide")
    assert sources["x"].to_dict() == pytest.approx({"Na-22": -262, "Cs-137": 262}, abs=25)


def test_a_spectrum_without_nuclides_is_refused_with_its_lines():
    events = cb.simulate("reference", cb.point(0, 0), line=1000, events=500, seed=1)
    with pytest.raises(cb.InputError, match=r"no known nuclide.*(999|1000)\.\d keV"):
        cb.reconstruct(events, line="all")
    with pytest.raises(cb.InputError, match=r"all.* is for imaging"):
        cb.simulate("reference", cb.point(0, 0), line="all", events=10)


def test_a_layered_camera_keeps_an_image_for_each_main_line_of_measured_events(two_nuclides):
    measured = two_nuclides.assign_attrs(line=[], sky=[])
    options = {"camera": "reference", "binning": BINNING, "methods": "back-projection"}
    images = cb.reconstruct(measured, line="Na-22,Cs-137", **options)
    assert sorted(images["line"].values.round()) == [511, 662, 1275]
