"""Chunks and their metadata as zarr reads and writes them, behind our checks.

zarr is never shown a store's own metadata, so no file can name a codec for it to run.
"""

import asyncio
import math
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.buffer.cpu import NDBuffer
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore, StorePath, WrapperStore

from conebin.storage.arrays import TEXT, BadChunk, Position, StoredArray, checksum
from conebin.storage.location import write_bytes
from conebin.support.errors import InputError

_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_room: ContextVar[np.ndarray] = ContextVar("where the chunk that is being read is unpacked")


class CheckedStore(WrapperStore):
    """Gives zarr only chunks that are as they were written. By itself, it fills in missing ones."""

    def __init__(self, location: str, array: StoredArray) -> None:
        super().__init__(MemoryStore(read_only=True))
        self.location, self.array = location, array

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = self.array.checked_bytes(self.location, tuple(map(int, key.split(".")[1:])))
        strings = int.from_bytes(content[:4], "little")  # The codec would allocate that many.
        if self.array.data_type == TEXT and strings != math.prod(self.array.chunk_shape):
            raise ValueError("wrong number of strings")
        return prototype.buffer.from_bytes(content)


def read_chunk(location: str, array: StoredArray, position: Position) -> np.ndarray:
    opened, region = _open(CheckedStore(location, array), array), array.region(position)

    async def read() -> Any:
        room = np.zeros(array.chunk_shape, array.dtype)
        _room.set(room)
        if array.data_type == TEXT or not region:
            return await opened.getitem(region)
        used: Any = room[tuple(slice(part.stop - part.start) for part in region)]
        return await opened.get_orthogonal_selection(region, out=_InPlace(used))

    try:
        return np.asarray(_run(read()), array.dtype)
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        problem = f"chunk {array.key(position)} cannot be decoded ({error})"
        raise BadChunk.at(location, problem) from None


def write_chunk(location: str, array: StoredArray, position: Position, values: np.ndarray) -> str:
    """Store the values, and return the checksum of their file."""
    files: dict[str, Any] = {}
    values = values.astype(str) if array.data_type == TEXT else values
    _run(_open(MemoryStore(files), array).setitem(array.region(position), values))
    content = files[array.key(position)].as_numpy_array().data
    write_bytes(location, array.key(position), content)
    return checksum(content)


def array_metadata(array: StoredArray) -> dict[str, Any]:
    """The array's `zarr.json`, with the optional fields as version 1 has them."""
    described: dict[str, Any] = _open(MemoryStore(), array).metadata.to_dict()
    described.pop("storage_transformers", None)
    if array.data_type != TEXT:
        described["codecs"][0]["configuration"] = {"endian": "little"}
    return described | {"attributes": array.attrs, "dimension_names": array.dims}


class _BoundedZstd(ZstdCodec):
    """Works in the caller's thread, and allocates no more than a chunk's declared size."""

    def _decode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        room = _room.get().reshape(-1)
        Zstd().decode(chunk_bytes.as_numpy_array(), room)
        return chunk_spec.prototype.buffer.from_array_like(room.view(np.uint8))

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return self._decode_sync(chunk_bytes, chunk_spec)

    async def _encode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        packed = Zstd(**_ZSTD).encode(chunk_bytes.as_numpy_array())
        return chunk_spec.prototype.buffer.from_bytes(packed)


class _InPlace(NDBuffer):
    """The room as zarr's output. Copying a chunk would take half as long again as reading it."""

    def __setitem__(self, key: Any, value: Any) -> None:
        if not np.may_share_memory(self.as_ndarray_like(), value.as_ndarray_like()):
            super().__setitem__(key, value)


def _open(store: Any, array: StoredArray) -> Any:
    grid = {"name": "regular", "configuration": {"chunk_shape": array.chunk_shape}}
    metadata = replace(_metadata_for(array.dtype), shape=array.shape, chunk_grid=grid)
    config: Any = {"write_empty_chunks": True, "order": "C"}
    return zarr.AsyncArray(metadata, StorePath(store, array.name), config)


@cache
def _metadata_for(dtype: np.dtype) -> Any:
    """Made once for each type, since creating an array takes longer than writing a small one."""
    is_text = dtype.kind == "O"
    creation = zarr.api.asynchronous.create_array(
        MemoryStore(),
        shape=(1,),
        dtype=str if is_text else dtype,
        # With NaN, a lost chunk shows in other software too.
        fill_value=np.nan if dtype.kind == "f" else None,
        compressors=None if is_text else _BoundedZstd(**_ZSTD),
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
    )
    return _run(creation).metadata


def _run(work: Coroutine) -> Any:
    """In this thread: zarr's own event loop would copy every thread's chunks, one at a time."""
    if asyncio._get_running_loop() is not None:  # As in Jupyter. A thread has room for only one.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(_run, work).result()
    result = []

    async def keep() -> None:  # Returned, an array would be formatted as text by asyncio.
        result.append(await work)

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        runner.run(keep())
    return result.pop()
