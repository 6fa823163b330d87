"""Paths as people type them."""

import os
from pathlib import Path

PathOrUrl = str | os.PathLike[str]


def in_home(path: PathOrUrl) -> Path:
    """The path with a leading ~ expanded. Path.expanduser would fail on a name such as ~old.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
