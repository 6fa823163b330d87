"""What one visitor is told: their work's warnings, log lines and errors, and nobody else's.

`warnings.catch_warnings` is shared by all threads, so it would mix the visitors up.
"""

import logging
import traceback
import warnings
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, NamedTuple

from conebin.serving.form import for_visitors
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.progress import holding

logger = logging.getLogger(__name__)


class Notice(NamedTuple):
    text: str
    is_warning: bool


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


class _LogRouter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (notices := _collected.get()) is not None:
            notices.append(Notice(record.getMessage(), record.levelno >= logging.WARNING))


class _WarningRouter:
    def __init__(self, fallback: Any) -> None:
        self._fallback = fallback

    def __call__(self, message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
        notices = _collected.get()
        if notices is not None and issubclass(category, ConebinWarning):
            notices.append(Notice(str(message), is_warning=True))
        else:
            self._fallback(message, category, *details, **more)


_LOG_ROUTER = _LogRouter(logging.INFO)


def collecting_notices() -> AbstractContextManager[list[Notice]]:
    """Gives a list that gains what conebin logs and warns in this thread."""
    root = logging.getLogger("conebin")
    root.addHandler(_LOG_ROUTER)
    if not root.isEnabledFor(logging.INFO):
        root.setLevel(logging.INFO)
    if not isinstance(warnings.showwarning, _WarningRouter):
        warnings.showwarning = _WarningRouter(warnings.showwarning)
        # Otherwise only the first visitor to earn a warning would see it.
        warnings.simplefilter("always", ConebinWarning)
    return holding(_collected, [])


def explain(error: Exception) -> str:
    """The cause in a sentence. A fault of conebin's own goes to the server's log in full."""
    if isinstance(error, InputError):
        return for_visitors(str(error))
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Use fewer events or coarser bins."
    if isinstance(error, OSError):
        return f"The server could not read or write a file: {error.strerror or error}."
    logger.error("The dashboard failed.\n%s", "".join(traceback.format_exception(error)))
    return f"conebin failed with a {type(error).__name__}. The server's log has more."
