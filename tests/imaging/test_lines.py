import numpy as np
import pytest
from validation.lines import observe, score

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings

PLACES = {356.0: (-7.0, 5.0), 662.0: (6.0, 6.0), 1332.0: (1.0, -7.0)}


@pytest.fixture(scope="module")
def events():
    return observe("reference", PLACES, 60_000, seed=4)


def test_three_lines_come_back_each_in_its_own_image(events, small_binning):
    images = cb.reconstruct(events, binning=small_binning, methods="mle,back-projection")
    assert images.intensity.dims == ("method", "line", "alpha", "delta")
    figures = score(images)
    assert figures["miss (deg)"].max() < 0.5
    assert figures["fluence / truth"].tolist() == pytest.approx([1, 1, 1], abs=0.05)
    assert figures["leak"].max() < 0.02
    for line, place in PLACES.items():
        brightest = images.intensity.loc["back-projection", line].argmax(...)
        found = [images[dim][index] for dim, index in brightest.items()]
        assert np.array(found) == pytest.approx(place, abs=2)


def test_the_cone_response_takes_several_lines_or_one_of_them(events):
    sources = cb.source_table(cb.reconstruct(events, "cone", first=6000, methods="mle"))
    assert sorted(sources["line"]) == list(PLACES)
    places = [PLACES[line] for line in sources["line"]]
    assert sources[["alpha", "delta"]].to_numpy() == pytest.approx(np.array(places), abs=0.5)
    images = cb.reconstruct(events, "cone", line=1332, methods="mle")
    peak = images.peak_alpha.item(), images.peak_delta.item()
    assert peak == pytest.approx(PLACES[1332], abs=0.3)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("camera", [None, "reference"])
def test_a_line_that_a_continuum_lacks_is_warned_of(test_data, camera):
    events = cb.read_events(test_data / "geant4/burst.csv.gz")
    binning = camera and {"image": {"pixels": 3, "field": 4, "centre": [12, 7]}}
    with pytest.warns(cb.ConebinWarning) as caught:
        prepare(events, Settings(line=300, camera=camera, binning=binning))
    assert any("no line at 300 keV" in str(each.message) for each in caught)


def test_a_peak_four_percent_low_is_named_as_a_wrong_energy_scale():
    events = cb.simulate("reference", cb.point(0, 0), events=1000, seed=1)
    low = events.assign(e1=events.e1 * 634 / 661.657, e2=events.e2 * 634 / 661.657)
    low = low.assign_attrs(line=[], camera="")
    with pytest.warns(cb.ConebinWarning, match=r"energy scale seems 4\.\d% too low"):
        prepare(low, Settings(line="Cs-137"))
    with pytest.raises(cb.InputError, match=r"energy scale seems 4\.\d% too low"):
        prepare(low, Settings(line="Cs-137", camera="reference"))
