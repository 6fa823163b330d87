import dask.array as da
import numpy as np
import pytest

from conebin.responses.cube.patch import Patch
from conebin.responses.cube.reader import ColumnReader


def stored(used):
    rng, reads = np.random.default_rng(0), []
    cube = (rng.random((40, 200)) * (rng.random((40, 200)) < used)).astype(np.float32)
    cube[7] = 0
    lazy = da.from_array(cube, (10, -1))
    return cube, lazy.map_blocks(lambda chunk: reads.append(1) or chunk, meta=cube[:0]), reads


@pytest.mark.parametrize("used", [0.05, 0.9])
@pytest.mark.parametrize("room", [0, 1000, 1e6])
def test_stored_columns_are_the_cubes_whatever_is_kept(used, room):
    cube, lazy, _ = stored(used)
    reader = ColumnReader(lazy, room)
    for pixels in map(np.array, ([7], [3, 7, 39, 12], [12, 13, 3], range(40))):
        columns = reader.read(pixels, will_return=True)
        np.testing.assert_array_equal(np.eye(len(pixels)) @ columns, cube[pixels])
        np.testing.assert_array_equal(reader.dense(pixels), cube[pixels])


def test_a_chunk_is_read_once_for_all_its_pixels():
    _, lazy, reads = stored(0.05)
    reader = ColumnReader(lazy, 1e6)
    for pixel in range(10, 30):
        reader.read(np.array([pixel]), will_return=True)
    assert len(reads) == 2


def test_a_sparse_patch_has_the_variance_of_a_plain_one():
    cube, lazy, _ = stored(0.1)
    pixels, noise = np.arange(40), np.full(40, 0.1)
    forms = cube, ColumnReader(lazy, 0).read(pixels)
    plain, sparse = (Patch(pixels, each, noise, 8).heavy_variance for each in forms)
    assert plain.any()
    np.testing.assert_allclose(sparse, plain, atol=1e-5)
