"""Finds damage that would crash the HDF5 library, or hang it where Ctrl-C cannot stop it.

Texts lie in global heaps. The library walks a heap by its objects' sizes, so it never gets past
an object that claims no room. For other damage, which could end a server, a stranger's file is
first walked in a process of its own, which runs this file as a script.
"""

import faulthandler
import re
import struct
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

MAX_SECONDS = 30
_PIECE_ROWS = 4096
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


def is_safe_to_open(path: Path) -> bool:
    command = [sys.executable, "-P", __file__, str(path.resolve()), str(MAX_SECONDS)]
    return subprocess.run(command, capture_output=True).returncode == 0


def _touch_texts(_: str, item: Any) -> None:
    """Errors are left for the reader to meet again and report."""
    for key in item.attrs:
        with suppress(Exception):
            item.attrs[key]
    with suppress(Exception):
        if item.dtype.hasobject and not (item.is_virtual or item.external):
            for start in range(0, len(item), _PIECE_ROWS):
                item[start : start + _PIECE_ROWS]


if __name__ == "__main__":
    import h5py

    # The process ends itself, so that it cannot spin for ever after its parent is killed.
    faulthandler.dump_traceback_later(float(sys.argv[2]), exit=True)
    with h5py.File(sys.argv[1], "r", locking=False) as file:
        _touch_texts("/", file)
        file.visititems(_touch_texts)
