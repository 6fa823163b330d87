"""Blocks of events set aside on disk, so that a file of any size can be read lazily."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from conebin.formats.reading import Columns


class Spool:
    """Call it with a block in memory to get the same columns as Dask arrays."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / f"{number}.npy" for number in count())

    def __call__(self, block: Columns) -> dict[str, Any]:
        import dask
        import dask.array as da

        lazy = {}
        for (name, values), path in zip(block.items(), self._paths, strict=False):
            np.save(path, values)
            lazy[name] = da.from_delayed(dask.delayed(np.load)(path), values.shape, values.dtype)
        return lazy
