import pytest

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer
from responses.cone.solving import counts_near, mle_counts


def test_both_sources_inside_compair_are_imaged(test_data):
    events = cb.read_events(next(test_data.glob("amego/UseCase1*")))
    model = prepare(
        events, Settings(volume=((-60, 60), (-30, 30), (380, 440)), voxels=(21, 11, 11))
    )
    image = mle_counts(model)
    for x in (-30, 30):
        assert counts_near(model, image, (x, 0, 410), 12) > 0.3 * image.sum()


@pytest.mark.sweep(quick=[1])
@pytest.mark.parametrize("pattern", ["amego/UseCase1*", "gate/*.root"])
def test_a_far_image_of_a_near_file_warns(pattern, test_data):
    with pytest.warns(cb.ConebinWarning, match="--volume="):
        infer(prepare(cb.read_events(next(test_data.glob(pattern))), Settings()))
