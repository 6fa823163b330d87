"""How transport's kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from conebin.support.compiling import compiled, inner

# Kernels allocate nothing, so they go without reference counts, which would cost more than they do.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_CALLED_FROM_ELSEWHERE = (
    "physics/kinematics.py",
    "physics/compton.py",
    "grids/data_space.py",
    "support/lanes.py",
)

# Part of whichever kernel calls it. It may take and return lanes.
inlined: Any = inner(forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python can call too, without the GIL, and that is cached on disk.

    Numba notices edits only to a kernel's own file, so its name carries a hash of all the others.
    """
    function.__qualname__ += f"_{_source_hash()}"
    return compiled(**_OPTIONS)(function)


@cache
def _source_hash() -> str:
    here = Path(__file__).parent
    sources = [path.read_bytes() for path in sorted(here.glob("*.py"))]
    texts = [text for text in sources if b"simulation.compiling" in text or b"numba" in text]
    texts += [(here.parent / name).read_bytes() for name in _CALLED_FROM_ELSEWHERE]
    return hashlib.sha256(b"".join(texts)).hexdigest()[:8]
