"""Damage can crash or hang the HDF5 library, and a server with it.

So a stranger's file is first walked in a process of its own, which runs this file as a script.
"""

import faulthandler
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

MAX_SECONDS = 30
_PIECE_ROWS = 4096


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
