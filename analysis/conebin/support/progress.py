"""Progress of long work: a bar, or calls to whoever listens."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol

from conebin.support.notebook import in_notebook

Listener = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress listener", default=None)

_BAR = {"delay": 0.5, "leave": False, "unit_scale": True}  # Short work shows none.
_WITH_TOTAL = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
_WITHOUT_TOTAL = "{desc}: {n_fmt} [{elapsed}]"


class Cancelled(Exception):
    """Raised by a listener to stop the work that reports to it."""


class Advance(Protocol):
    def __call__(self, steps: float = 1, /) -> object: ...


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[Any]:
    """Give `variable` this value, in this thread and within the block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def listening(listener: Listener) -> AbstractContextManager[None]:
    """Send this thread's progress to `listener(description, done, total)` instead of a bar."""
    return holding(_listener, listener)


def silenced() -> AbstractContextManager[None]:
    """Report none of this thread's progress."""
    return listening(lambda *_: None)


@contextmanager
def track(description: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function that reports so many more steps done, out of `total` if that is known."""
    listener = _listener.get()
    if listener is None:
        from tqdm import tqdm

        # A notebook cannot move the cursor up, so each inner bar would leave lines behind.
        inner_bars = silenced() if in_notebook() else nullcontext()
        # It also paints stderr as an error. Elsewhere, None draws on a terminal only.
        where = {"file": sys.stdout, "disable": False} if in_notebook() else {"disable": None}
        form = _WITH_TOTAL if total else _WITHOUT_TOTAL
        bar = tqdm(desc=description, total=total, bar_format=form, **where, **_BAR)
        with inner_bars, bar:
            yield bar.update
        return

    done = 0.0

    def advance(steps: float = 1, /) -> None:
        nonlocal done
        done += steps
        listener(description, done, total)

    advance(0)
    yield advance
