"""The readers' pieces gathered into blocks, and kept in memory or set aside on disk."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from conebin.events.combine import join_pieces
from conebin.events.table import BLOCK_EVENTS
from conebin.formats.reading import Columns
from conebin.support.limits import require_memory

Keeper = Callable[[Columns], dict[str, Any]]


def in_blocks(pieces: Iterator[Columns], counted: Callable[[int], None]) -> Iterator[Columns]:
    waiting: list[Columns] = []
    size = 0
    for piece in pieces:
        counted(len(piece["e1"]))
        if "hits" in piece:
            hits = np.nan_to_num(piece["hits"]).clip(0, np.iinfo(np.int32).max)
            piece["hits"] = hits.astype(np.int32)
        if "time" in piece:
            piece["time"] = np.where(np.isinf(piece["time"]), np.nan, piece["time"])
        waiting.append(piece)
        size += len(piece["e1"])
        if size >= BLOCK_EVENTS:
            yield join_pieces(waiting)
            waiting, size = [], 0
    if size:
        yield join_pieces(waiting)


class InMemory:
    """Call it with each block, to be stopped before the memory runs out."""

    def __init__(self) -> None:
        self._size = 0

    def __call__(self, block: Columns) -> Columns:
        self._size += sum(values.nbytes for values in block.values())
        if len(block["e1"]) >= BLOCK_EVENTS:
            remedy = (
                "Turn the files into a store, which is read in pieces: conebin convert IN OUT.zarr"
            )
            require_memory(self._size, "Working on these events", remedy)
        return block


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
