"""How one variable lies in a store: its chunks and their checksums."""

import math
import re
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conebin.storage.location import read_bytes
from conebin.support.errors import InputError

Position = tuple[int, ...]

TEXT = "string"
DATA_TYPES = frozenset(
    ["bool", "float16", "float32", "float64", TEXT]
    + [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
)
# A variable's name is that of its folder, so it must not lead out of the store.
VARIABLE_NAME = re.compile(r"\w[\w +-]*")


def checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


@dataclass
class StoredArray:
    name: str
    dims: tuple[str, ...]
    shape: Position
    chunk_shape: Position
    data_type: str
    attrs: dict[str, Any] = field(default_factory=dict)
    checksums: str = ""  # Once written: eight digits for each chunk, in C order.

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(object if self.data_type == TEXT else self.data_type)

    @property
    def chunk_grid(self) -> Position:
        return tuple(-(-n // step) for n, step in zip(self.shape, self.chunk_shape, strict=True))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk_shape) * self.dtype.itemsize

    @property
    def positions(self) -> list[Position]:
        return list(np.ndindex(self.chunk_grid))

    def read(self, location: str, position: Position) -> np.ndarray:
        return _coding().read_chunk(location, self, position)

    def write(self, location: str, position: Position, values: np.ndarray) -> str:
        """Store one chunk, and return the checksum of its file."""
        return _coding().write_chunk(location, self, position, values)

    def metadata(self) -> dict[str, Any]:
        return _coding().array_metadata(self)

    def region(self, position: Position) -> tuple[slice, ...]:
        """The part of the array that the chunk at `position` of the chunk grid holds."""
        return tuple(
            slice(index * step, min((index + 1) * step, length))
            for index, step, length in zip(position, self.chunk_shape, self.shape, strict=True)
        )

    def key(self, position: Position) -> str:
        return ".".join([f"{self.name}/c", *map(str, position)])

    def checked_bytes(self, location: str, position: Position, expected: str = "") -> bytes:
        """A chunk's file, or a BadChunk unless it has the recorded or `expected` checksum."""
        if not expected:
            start = 8 * int(np.ravel_multi_index(position, self.chunk_grid))
            expected = self.checksums[start : start + 8]
        key = self.key(position)
        if (content := read_bytes(location, key)) is None:
            raise BadChunk.at(location, f"chunk {key} is missing")
        if checksum(content) != expected:
            raise BadChunk.at(
                location, f"chunk {key} is corrupt or belongs elsewhere (wrong checksum)"
            )
        return content


def _coding() -> Any:
    from conebin.storage import coding  # zarr loads slowly, and many commands need no store.

    return coding


class BadChunk(InputError):
    problem: str

    @classmethod
    def at(cls, location: str, problem: str) -> "BadChunk":
        error = cls(
            f"{location}: {problem}. Restore the store from a copy, or make it again; "
            "`conebin info --verify` lists all its problems."
        )
        error.problem = problem
        return error
