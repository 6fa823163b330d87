"""Finds the damage that sends the HDF5 library into an endless loop, which Ctrl-C cannot stop.

Texts lie in global heaps. The library walks a heap by its objects' sizes, so it never gets past
an object that claims no room.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_SIGNATURE = b"GCOL\x01\0\0\0"
# A heap's signature and size. An object's number, its references, and its size.
_HEAP, _OBJECT = struct.Struct("<8sQ"), struct.Struct("<HH4xQ")
_PIECE_BYTES = 1 << 22


def has_endless_heap(path: Path) -> bool:
    with path.open("rb") as file:
        return any(_is_endless(file, start) for start in list(_heap_starts(file)))


def _heap_starts(file: BinaryIO) -> Iterator[int]:
    start = 0
    while piece := file.read(_PIECE_BYTES + len(_SIGNATURE) - 1):
        yield from (start + found.start() for found in re.finditer(_SIGNATURE, piece))
        start = file.seek(start + _PIECE_BYTES)


def _is_endless(file: BinaryIO, start: int) -> bool:
    file.seek(start)
    _, size = _HEAP.unpack(file.read(_HEAP.size).ljust(_HEAP.size, b"\0"))
    at, end = start + _HEAP.size, min(start + size, file.seek(0, 2))
    while at + _OBJECT.size <= end:
        file.seek(at)
        number, _, size = _OBJECT.unpack(file.read(_OBJECT.size))
        # Object 0 is the free space, whose size includes its header. Sums wrap round as in C.
        step = (_OBJECT.size + -(-size // 8) * 8) % 2**64 if number else size
        if not step:
            return True
        at += step
    return False
