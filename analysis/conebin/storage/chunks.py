"""One variable of a store: a Zarr v3 array whose chunks are checked as they are read.

Chunks are coded here, not by zarr-python, which would fill in a missing chunk and would load
whichever codec a file names. The tests hold the result to what zarr-python and xarray read.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from conebin.storage.location import read_bytes, write_bytes
from conebin.support.errors import InputError

Position = tuple[int, ...]

TEXT = "string"
DATA_TYPES = frozenset(
    ["bool", "float16", "float32", "float64", TEXT]
    + [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
)
_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}


def checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


@dataclass(frozen=True)
class Chunk:
    """All that a worker needs to read or write one chunk."""

    location: str
    key: str
    data_type: str
    stored_shape: Position
    shape: Position  # Smaller than `stored_shape` at the far edges of the array.
    checksum: str = ""

    def write(self, values: np.ndarray) -> str:
        """Store the values and return the checksum of the file."""
        if self.data_type == TEXT:  # The codec takes str, and not NumPy's subclass of it.
            values = np.asarray(values, str)
        stored = np.asarray(values, self._dtype, order="C")
        if stored.shape != self.shape:
            raise ValueError(f"{self.key} has the shape {self.shape}, not {stored.shape}")
        if self.shape != self.stored_shape:
            values = stored
            stored = np.full(self.stored_shape, "" if self.data_type == TEXT else 0, self._dtype)
            stored[self._used] = values
        codec = VLenUTF8() if self.data_type == TEXT else Zstd(**_ZSTD)
        content = bytes(codec.encode(stored.reshape(-1)))
        write_bytes(self.location, self.key, content)
        return checksum(content)

    def read(self) -> np.ndarray:
        values, problem = self._load()
        if values is None:
            raise InputError(
                f"{self.location}: {problem}. Restore the store from a copy, or make it again; "
                "`conebin info --verify` lists all its problems."
            )
        return values

    def is_intact(self) -> bool:
        """Whether the file is the one that was written. Quicker than decoding it."""
        content = read_bytes(self.location, self.key)
        return content is not None and checksum(content) == self.checksum

    def problem(self) -> str | None:
        """What is wrong with the stored chunk, if anything."""
        return self._load()[1]

    def _load(self) -> tuple[np.ndarray | None, str | None]:
        content = read_bytes(self.location, self.key)
        if content is None:
            return None, f"chunk {self.key} is missing"
        if checksum(content) != self.checksum:
            return None, f"chunk {self.key} is corrupt or belongs elsewhere (wrong checksum)"
        try:
            return self._decode(content)[self._used], None
        except (RuntimeError, ValueError) as error:
            return None, f"chunk {self.key} cannot be decoded ({error})"

    def _decode(self, content: bytes) -> np.ndarray:
        size = math.prod(self.stored_shape)
        if self.data_type == TEXT:
            if int.from_bytes(content[:4], "little") != size:
                raise ValueError("wrong number of strings")
            return VLenUTF8().decode(content).reshape(self.stored_shape)
        # Decoding into a buffer of the declared size bounds what a file can make us allocate.
        values = np.zeros(size, self._dtype)
        Zstd().decode(content, values)
        return values.reshape(self.stored_shape)

    @property
    def _dtype(self) -> np.dtype:
        return dtype_of(self.data_type)

    @property
    def _used(self) -> Any:
        return (*(slice(length) for length in self.shape), ...)


def dtype_of(data_type: str) -> np.dtype:
    return np.dtype(object) if data_type == TEXT else np.dtype(data_type).newbyteorder("<")


@dataclass(frozen=True)
class StoredArray:
    """The layout of a variable, and the checksums of its chunks in C order once written."""

    name: str
    dims: tuple[str, ...]
    shape: Position
    chunk_shape: Position
    data_type: str
    attrs: dict[str, Any] = field(default_factory=dict)
    checksums: tuple[str, ...] = ()

    @property
    def chunk_grid(self) -> Position:
        return tuple(-(-n // step) for n, step in zip(self.shape, self.chunk_shape, strict=True))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk_shape) * dtype_of(self.data_type).itemsize

    def region(self, position: Position) -> tuple[slice, ...]:
        """The part of the array that the chunk at `position` of the chunk grid holds."""
        return tuple(
            slice(index * step, min((index + 1) * step, length))
            for index, step, length in zip(position, self.chunk_shape, self.shape, strict=True)
        )

    def chunk(self, location: str, position: Position, checksum: str = "") -> Chunk:
        key = ".".join([f"{self.name}/c", *map(str, position)])
        shape = tuple(part.stop - part.start for part in self.region(position))
        return Chunk(location, key, self.data_type, self.chunk_shape, shape, checksum)

    def written_chunks(self, location: str) -> Iterator[tuple[Position, Chunk]]:
        for position, expected in zip(np.ndindex(self.chunk_grid), self.checksums, strict=True):
            yield position, self.chunk(location, position, expected)

    def to_zarr(self) -> dict[str, Any]:
        """The array's `zarr.json`."""
        if self.data_type == TEXT:
            fill: Any = ""
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        else:
            # With NaN, a lost chunk shows in other software too.
            fill = {"f": "NaN", "b": False}.get(dtype_of(self.data_type).kind, 0)
            codecs = [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": _ZSTD},
            ]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dims),
            "data_type": self.data_type,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": self.chunk_shape},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": fill,
            "codecs": codecs,
            "attributes": self.attrs,
        }
