"""Refusing work that cannot fit in memory, before allocating it."""

from pathlib import Path

import psutil

from conebin.support.errors import InputError

# A container's limit and its use, under cgroup v2 and v1. psutil sees only the host's memory.
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)


def available_memory() -> int:
    """Bytes that this process can still allocate, within any container or `ulimit -v` limit."""
    room = [psutil.virtual_memory().available, *_container_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
    return max(0, min(room))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise an InputError with the estimate and the remedy unless `size` bytes are free."""
    available = available_memory()
    if size > available:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} needs about {format_bytes(size)} of memory, "
            f"and {format_bytes(available)} is free. {remedy}"
        )


def format_bytes(size: float) -> str:
    """A size in decimal units, such as '125 MB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _container_room() -> list[int]:
    room = []
    for limit_file, usage_file, key in _CGROUP_FILES:
        try:
            usage = dict(line.split() for line in Path(usage_file).read_text().splitlines())
            room.append(int(Path(limit_file).read_text()) - int(usage[key]))
        except (OSError, ValueError, KeyError):  # no container, or its limit reads "max"
            continue
    return room
