import numpy as np
import pytest
from validation.carried import image, observe, path_table

import conebin as cb

NEAR, FAR = (3000, -200, 500), (0, 2500, 1500)
EVENTS = observe({NEAR: 2000, FAR: 2000}, 300, seed=1)


def test_equal_sources_come_out_equal_though_one_is_passed_closely():
    images = image(EVENTS)
    sources = cb.source_table(images).sort_values("x", ascending=False)
    np.testing.assert_allclose(sources[["x", "y", "z"]], [NEAR, FAR], atol=100)
    assert sources.counts.iloc[0] > 1.8 * sources.counts.iloc[1]
    assert sources.fluence.values == pytest.approx(2000, rel=0.15)
    assert images.intensity.units == images.detectable.units == "counts at 1 m"
    assert images.attrs["live_time"] == pytest.approx(100, abs=0.3)
    on_path, in_corner = ({"x": x, "y": y, "z": 1000} for x, y in ((-3500, 0), (-100, -2900)))
    limits = [images.detectable.sel(each, "nearest") for each in (on_path, in_corner)]
    assert 2 * limits[0] < limits[1] < 2000


def misread(columns, values):
    table = path_table()
    table[columns] = values(table[columns].to_numpy())
    return table


PLACE, TURN = ["x_mm", "y_mm", "z_mm"], ["qx", "qy", "qz", "qw"]
UNSTATED = {"x_mm": "x", "y_mm": "y", "z_mm": "z"}


@pytest.mark.sweep(quick=[0, 2, 3])
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (misread(TURN, lambda q: np.roll(q, 1, axis=1)), "have w first"),
        (misread(TURN, lambda q: np.roll(q, -1, axis=1)), "have w last"),
        (misread(TURN, lambda q: q * [1, 1, 1, -1]), "room's axes to the camera's"),
        (misread(PLACE, lambda x: x / 1000).rename(columns=UNSTATED), "seems to be in metres"),
        (misread(PLACE, lambda x: x + 5e8), "never in view"),
    ],
)
def test_a_path_in_other_conventions_is_refused_with_the_cause(path, cause):
    with pytest.raises(cb.InputError, match=cause):
        image(EVENTS, path=path)


# Some of a crystal's hits are put in the wrong order, and the fit says so.
@pytest.mark.filterwarnings("ignore::conebin.ConebinWarning")
def test_a_known_survey_has_its_two_sources(test_data):
    folder = test_data / "geant4"
    images = cb.reconstruct(
        cb.read_events(folder / "czt_survey.csv.gz"),
        path=folder / "czt_survey_path.csv.gz",
        volume="-8000:8000,-5000:5000,-500:2500",
        voxels=(32, 20, 6),
        methods="mle",
    )
    sources = cb.source_table(images)
    misses = sources[["x", "y", "z"]].values - [(3500, 500, 0), (-4000, -1500, 1800)]
    assert np.linalg.norm(misses, axis=1).max() < 200
    assert sources.fluence.iloc[0] / sources.fluence.iloc[1] == pytest.approx(2, rel=0.15)
