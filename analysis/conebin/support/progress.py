"""Progress of long work: a bar on stderr, or calls to whoever listens."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Protocol

Listener = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress listener", default=None)

_SECONDS_BEFORE_BAR = 0.5
_WITH_TOTAL = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
_WITHOUT_TOTAL = "{desc}: {n_fmt} [{elapsed}]"


class Cancelled(Exception):
    """Raised by a listener to stop the work that reports to it."""


class Advance(Protocol):
    def __call__(self, steps: float = 1, /) -> object: ...


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send this thread's progress to `listener(description, done, total)` instead of a bar."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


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
        inner_bars = silenced() if _in_notebook() else nullcontext()
        with (
            inner_bars,
            tqdm(
                desc=description,
                total=total,
                delay=_SECONDS_BEFORE_BAR,
                leave=False,
                disable=False if _in_notebook() else None,  # None: only on a terminal
                bar_format=_WITH_TOTAL if total else _WITHOUT_TOTAL,
                unit_scale=True,
            ) as bar,
        ):
            yield bar.update
        return

    done = 0.0

    def advance(steps: float = 1, /) -> None:
        nonlocal done
        done += steps
        listener(description, done, total)

    advance(0)
    yield advance


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")
