"""A response cut into blocks of columns, and functions run on the blocks where they lie.

A block is a `PackedOperator` of some columns. Those that fit stay in memory, on the workers
if there is a cluster. The others are read again for every pass. All data on a worker come from
tasks, none by scattering, so Dask can remake whatever a lost worker held.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.local import get_sync
from dask.optimization import cull

from conebin.estimation.packed import MOST_BYTES_PER_CELL, PackedOperator
from conebin.support.arrays import Index
from conebin.support.limits import available_memory
from conebin.support.parallel import (
    active_client,
    reporting_closed_client,
    thread_count,
    thread_map,
)
from conebin.support.progress import track

READING = "Reading the response"
"""The progress of one pass, counted in blocks."""

BLOCK_BYTES = 32_000_000
CUBE_BYTES_PER_BLOCK = 256_000_000
"""One task reads several chunks, up to both sizes, so that the scheduler has few tasks to place."""

MANY_BLOCKS, MAX_GROWTH = 1000, 8
"""With more blocks than this, the scheduler would set the pace, so they grow."""

CHUNK_BYTES = 8_000_000
"""For a cube that comes as a NumPy array."""

WORKER_OVERHEAD = 250_000_000
KEPT_SHARE = 0.5
"""Blocks take this part of what the overhead leaves of a worker's memory. Dask spills from 0.6."""


@dataclass(frozen=True)
class Source:
    """How to read one block: the part of the cube's graph that makes its chunks."""

    graph: Mapping[Any, Any]
    keys: list[Any]

    def read(self, occupied: Index) -> PackedOperator:
        pieces = (PackedOperator(get_sync(self.graph, key), occupied) for key in self.keys)
        return PackedOperator.side_by_side(pieces)


class ColumnBlocks:
    """The blocks of a (columns, all bins) array. With `keep`, as many as fit stay in memory."""

    def __init__(self, probability: Any, occupied: Index, *, keep: bool) -> None:
        columns_per_chunk = max(CHUNK_BYTES // (4 * probability.shape[1]), 1)
        if not isinstance(probability, da.Array):
            probability = da.from_array(probability, (columns_per_chunk, -1), name=False)
        cube = probability.rechunk({1: -1})
        self.bins = occupied.size
        self._client = active_client()
        self._occupied = self._shared(occupied)
        self._blocks: list[Any]
        chunk_edges = np.cumsum((0, *cube.chunks[0]))
        if self._client is not None and _is_persisted(cube):
            self.edges = chunk_edges
            chunks = self._client.compute(list(cube.to_delayed().ravel()))
            self._blocks = [self._submit(PackedOperator, chunk, self._occupied) for chunk in chunks]
            return
        width = min(BLOCK_BYTES // self.bins, CUBE_BYTES_PER_BLOCK // cube.shape[1]) // 4
        step = max(width // max(cube.chunks[0]), 1)
        step *= int(np.clip(cube.numblocks[0] // step // MANY_BLOCKS, 1, MAX_GROWTH))
        firsts = [*range(0, cube.numblocks[0], step), cube.numblocks[0]]
        self.edges = chunk_edges[firsts]
        graph = dict(cube.dask)
        keys = [[(cube.name, k, 0) for k in range(*ends)] for ends in pairwise(firsts)]
        self._blocks = [Source(cull(graph, group)[0], group) for group in keys]
        if keep:
            self._keep()

    def __iter__(self) -> Iterator[PackedOperator]:
        return self.map(_itself, dict.fromkeys(range(len(self._blocks))))

    def map(
        self,
        function: Callable[[PackedOperator, Any, Any], Any],
        own: Mapping[int, Any],
        common: Any = None,
        sum_of: int = 1,
    ) -> Iterator[Any]:
        """function(block, own[k], common) for each block k in `own`, in order.

        Each `sum_of` results are added before they travel, always in the same order.
        """
        common = self._shared(common)
        calls = [(function, self._blocks[k], self._occupied, own[k], common) for k in own]
        results = self._on_threads(calls) if self._client is None else self._on_cluster(calls)
        groups = [min(sum_of, len(calls) - first) for first in range(0, len(calls), sum_of)]
        sums = (self._add([next(results) for _ in range(size)]) for size in groups)
        gathered = sums if self._client is None else _gather(deque(sums))
        with track(READING, total=len(calls)) as advance, reporting_closed_client(self._client):
            for result, size in zip(gathered, groups, strict=True):
                advance(size)
                yield result

    def _on_threads(self, calls: list[tuple]) -> Iterator[Any]:
        batch = 2 * thread_count()
        for first in range(0, len(calls), batch):
            yield from thread_map(lambda call: _apply(*call), calls[first : first + batch])

    def _on_cluster(self, calls: list[tuple]) -> Iterator[Any]:
        return (self._submit(_apply, *call) for call in calls)

    def _add(self, results: list[Any]) -> Any:
        return results[0] if len(results) == 1 else self._submit(sum, results)

    def _shared(self, value: Any) -> Any:
        """`value`, sent to the cluster once however many tasks use it."""
        return value if value is None else self._submit(np.asarray, value)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client is None:
            return function(*arguments)
        with reporting_closed_client(self._client):
            return self._client.submit(function, *arguments, pure=False)

    def _keep(self) -> None:
        """Sizes are known once read, so each round reads as many blocks as are sure to fit."""

        def read(source: Source) -> Any:
            return self._submit(Source.read, source, self._occupied)

        each = thread_map if self._client is None else map
        largest = MOST_BYTES_PER_CELL * self.bins * np.diff(self.edges)
        room, kept = self._room(), 0
        while count := int((largest[kept:].cumsum() <= room).sum()):
            new = slice(kept, kept := kept + count)
            self._blocks[new] = each(read, self._blocks[new])
            room -= sum(self.map(_size, dict.fromkeys(range(new.start, kept))))

    def _room(self) -> float:
        """Bytes of blocks that may stay in memory."""
        if self._client is None:
            return KEPT_SHARE * (available_memory() - WORKER_OVERHEAD)
        limits = self._client.run(_memory_limit).values()
        return sum(max(KEPT_SHARE * (limit - WORKER_OVERHEAD), 0) for limit in limits)


def _apply(function: Callable[..., Any], block: Any, occupied: Index, *arguments: Any) -> Any:
    return function(block.read(occupied) if isinstance(block, Source) else block, *arguments)


def _itself(block: PackedOperator, *_: None) -> PackedOperator:
    return block


def _size(block: PackedOperator, *_: None) -> int:
    return block.nbytes


def _gather(futures: deque) -> Iterator[Any]:
    """Results in order. Each future is let go once read, and all of them if the caller stops."""
    try:
        while futures:
            yield futures.popleft().result()
    finally:
        futures.clear()


def _is_persisted(cube: da.Array) -> bool:
    from distributed import futures_of

    return bool(futures_of(cube))


def _memory_limit(dask_worker: Any) -> int:
    return dask_worker.memory_manager.memory_limit or available_memory()
