"""Some pixels' columns of a cube, over all its bins.

Of a stored cube only the cells that are not empty travel, and stay in memory.
"""

from collections import OrderedDict
from typing import Any

import numpy as np

from conebin.support.arrays import Index, Matrix, Vector

_SPARSE_BELOW = 0.2
"""With a larger share of cells in use, a plain matrix is quicker, and little larger."""

Cells = tuple[Index, Vector]
"""The bins of one column that are not empty, and their values."""


class ColumnReader:
    """Of a (pixels, bins) NumPy or Dask array. It keeps up to `room` bytes of what it has read."""

    def __init__(self, cube: Any, room: float) -> None:
        self._cube, self._room = cube, room
        self._kept: OrderedDict[int, Cells] = OrderedDict()

    def dense(self, pixels: Index) -> Matrix:
        columns = self.read(pixels)
        return columns if isinstance(columns, np.ndarray) else columns.toarray()

    def read(self, pixels: Index, *, will_return: bool = False) -> Any:
        """A float32 matrix, which may be sparse.

        A chunk is unpacked whole, so a caller that `will_return` nearby has all of it kept.
        """
        if isinstance(self._cube, np.ndarray):
            return np.asarray(self._cube[pixels], np.float32)
        from scipy.sparse import csr_array

        missing = np.array(sorted(set(pixels.tolist()) - self._kept.keys()), int)
        new = self._fetch(missing, will_return) if missing.size else {}
        cells = [new.get(pixel) or self._kept[pixel] for pixel in pixels.tolist()]
        if will_return:
            self._keep(new)
        bins, values = (np.concatenate(each) for each in zip(*cells, strict=True))
        starts = np.cumsum([0, *(len(each) for each, _ in cells)], dtype=np.int32)
        columns = csr_array((values, bins, starts), (len(pixels), self._cube.shape[1]))
        return (
            columns if values.size < _SPARSE_BELOW * np.prod(columns.shape) else columns.toarray()
        )

    def _fetch(self, pixels: Index, with_the_rest: bool) -> dict[int, Cells]:
        import dask

        cube = self._cube.rechunk({1: -1})
        edges, chunks = np.cumsum((0, *cube.chunks[0])), cube.to_delayed().ravel()
        owners = np.searchsorted(edges, pixels, side="right") - 1
        tasks = [
            dask.delayed(_cells)(chunks[k], int(edges[k]), pixels[owners == k], with_the_rest)
            for k in np.unique(owners)
        ]
        found: dict[int, Cells] = {}
        for own, starts, *cells in dask.compute(*tasks):
            bins, values = (np.split(each, starts) for each in cells)
            found.update(zip(own.tolist(), zip(bins, values, strict=True), strict=True))
        return found

    def _keep(self, new: dict[int, Cells]) -> None:
        self._kept.update(new)
        size = sum(2 * values.nbytes for _, values in self._kept.values())
        while size > self._room:
            size -= 2 * self._kept.popitem(last=False)[1][1].nbytes


def _cells(chunk: Matrix, first: int, pixels: Index, with_the_rest: bool) -> tuple:
    """The pixels, where each one after the first starts, and the bins and values of them all."""
    if with_the_rest and np.mean(chunk[pixels[0] - first] != 0) < _SPARSE_BELOW:
        pixels = first + np.arange(len(chunk))
    bins = [np.flatnonzero(chunk[pixel] != 0) for pixel in pixels - first]
    values = [chunk[pixel].take(own) for pixel, own in zip(pixels - first, bins, strict=True)]
    starts = np.cumsum([len(each) for each in bins[:-1]], dtype=int)
    return (
        pixels,
        starts,
        np.concatenate(bins, dtype=np.int32),
        np.concatenate(values, dtype=np.float32),
    )
