"""Scratch files that hold records sorted into numbered groups, to be read a group at a time.

A file starts with the offset at which each group begins, and that at which the last one ends.
"""

import numpy as np

from conebin.storage.location import read_bytes, write_bytes
from conebin.support.arrays import Index
from conebin.support.errors import InputError

_OFFSET = np.dtype("<i8")


def write_groups(scratch: str, key: str, records: np.ndarray, groups: Index, count: int) -> None:
    ends = np.cumsum(np.bincount(groups, minlength=count)) * records.itemsize
    offsets = (np.append(0, ends) + (count + 1) * _OFFSET.itemsize).astype(_OFFSET)
    # NumPy sorts 16-bit integers by radix, in one pass for each byte.
    order = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")
    write_bytes(scratch, key, offsets.tobytes() + records[order].tobytes())


def read_group(scratch: str, key: str, group: int, dtype: np.dtype) -> np.ndarray:
    place = group * _OFFSET.itemsize
    start, stop = np.frombuffer(_read(scratch, key, place, place + 2 * _OFFSET.itemsize), _OFFSET)
    return np.frombuffer(_read(scratch, key, int(start), int(stop)) if stop > start else b"", dtype)


def _read(scratch: str, key: str, start: int, stop: int) -> bytes:
    content = read_bytes(scratch, key, start, stop)
    if content is None or len(content) != stop - start:
        raise InputError(
            f"{scratch}: the scratch file {key} is missing or cut short. All workers must share "
            "this folder; if they do, remove it and start again."
        )
    return content
