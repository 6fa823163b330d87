import numpy as np
import pytest
from validation.lines import observe, score

import conebin as cb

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


def test_the_cone_response_takes_one_line_of_several(events):
    with pytest.raises(cb.InputError, match="--line"):
        cb.reconstruct(events, "cone")
    images = cb.reconstruct(events, "cone", line=1332, methods="mle")
    peak = images.peak_alpha.item(), images.peak_delta.item()
    assert peak == pytest.approx(PLACES[1332], abs=0.3)
