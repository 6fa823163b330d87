import nibabel
import numpy as np
import pytest

import conebin as cb
from conebin.grids.volume import Volume
from views.made_up import made_up_images

VOLUME = Volume(((-30, 50), (100, 130), (-400, -300)), (8, 6, 5))
PEAKS = ((15, 107.5, -330), (-25, 122.5, -390))


def brightest(image, values):
    return nibabel.affines.apply_affine(image.affine, np.unravel_index(values.argmax(), (8, 6, 5)))


@pytest.mark.parametrize("name", ["volume.nii", "volume.nii.gz", "VOLUME.NII.GZ"])
def test_nibabel_finds_the_peak_where_it_is(name, tmp_path):
    images = made_up_images(VOLUME, PEAKS)
    cb.save(images, tmp_path / name)
    image = nibabel.load(tmp_path / name)
    assert brightest(image, image.get_fdata()) == pytest.approx(PEAKS[0])
    np.testing.assert_allclose(image.get_fdata(), images.intensity[0], rtol=1e-6, atol=1e-30)
    np.testing.assert_allclose(image.get_qform(), image.get_sform())
    assert image.header.get_xyzt_units()[0] == "mm"


def test_lines_lie_along_a_fourth_axis(tmp_path):
    cb.save(made_up_images(VOLUME, PEAKS, lines=(511, 1275)), tmp_path / "lines.nii")
    image = nibabel.load(tmp_path / "lines.nii")
    for plane, peak in enumerate(PEAKS):
        assert brightest(image, image.get_fdata()[..., plane]) == pytest.approx(peak)


def test_the_sky_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(cb.InputError, match="NIfTI holds volumes"):
        cb.save(made_up_images(), tmp_path / "sky.nii.gz")
    assert not list(tmp_path.iterdir())
