"""What a read may touch and how large it may grow, for files that come from other people."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from conebin.support.progress import holding

MAX_DECOMPRESSED_BYTES = 1 << 40


@dataclass(frozen=True)
class Confinement:
    folder: Path | None = None
    max_bytes: int = MAX_DECOMPRESSED_BYTES
    max_events: int | None = None

    def allows(self, path: Path) -> bool:
        return self.folder is None or path.resolve().is_relative_to(self.folder)

    def display(self, path: Path) -> str:
        """The path for a message, which must not give away where a confined folder lies."""
        if self.folder is None:
            return str(path)
        return str(path.resolve().relative_to(self.folder)) if self.allows(path) else path.name


_FREE = Confinement()
_current: ContextVar[Confinement] = ContextVar("confinement", default=_FREE)


def current_confinement() -> Confinement:
    return _current.get()


def confined(
    folder: str | Path, *, max_bytes: int = MAX_DECOMPRESSED_BYTES, max_events: int | None = None
) -> AbstractContextManager[None]:
    """Keep the reads of this thread inside `folder`, and under lower limits.

    `max_bytes` bounds each file once decompressed, its includes counted; `max_events` the read.
    """
    return holding(_current, Confinement(Path(folder).resolve(), max_bytes, max_events))
