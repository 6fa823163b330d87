import pytest
from validation.real_files import CASES

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer
from responses.cone.solving import counts_near, mle_counts

# The reference camera's file is long, and is imaged with that camera's own response elsewhere.
SHORT = [case for case in CASES if case.goal and not case.pattern.startswith("reference")]


@pytest.mark.parametrize("case", SHORT, ids=lambda case: case.name)
def test_the_mle_peaks_at_the_known_source(case, test_data, run_json):
    summary = run_json(*case.arguments(test_data), "--method", "mle")
    assert summary["methods"]["mle"]["converged"]
    assert case.peak_miss(summary) < case.goal


def test_both_sources_inside_compair_are_imaged(test_data):
    events = cb.read_events(next(test_data.glob("amego/UseCase1*")))
    model = prepare(
        events, Settings(volume=((-60, 60), (-30, 30), (380, 440)), voxels=(21, 11, 11))
    )
    image = mle_counts(model)
    for x in (-30, 30):
        assert counts_near(model, image, (x, 0, 410), 12) > 0.3 * image.sum()


@pytest.mark.parametrize("pattern", ["amego/UseCase1*", "gate/*.root"])
def test_a_far_image_of_a_near_file_warns(pattern, test_data):
    with pytest.warns(cb.ConebinWarning, match="--volume="):
        infer(prepare(cb.read_events(next(test_data.glob(pattern))), Settings()))
