"""Runs one visitor's work in the background, with progress, cancelling and a time limit."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from conebin.serving import limits
from conebin.serving.notices import explain
from conebin.support.errors import InputError
from conebin.support.progress import Cancelled, listening

Work = Callable[[], Iterable[Any]]

_SECONDS_BETWEEN_REPORTS = 0.25
_SECONDS_BEFORE_A_DRAFT = 1.0
"""For each run under way. To draw a result costs more than the quick steps that soon replace it."""
_under_way: set["_Run"] = set()
_turns = threading.BoundedSemaphore(limits.MAX_RUNS_AT_ONCE)


class Audience(Protocol):
    """Hears how a run goes. It is called only through the runner's `post`."""

    def show_progress(self, description: str, share: float | None) -> None: ...
    def show_result(self, result: Any) -> None: ...
    def show_end(self, error: str | None) -> None: ...


@dataclass(eq=False)
class _Run:
    stop: threading.Event = field(default_factory=threading.Event)
    deadline: float = float("inf")
    reported: float = 0.0
    unshown: deque[Any] = field(default_factory=lambda: deque(maxlen=1))
    """The latest result, until the audience has it."""


class Runner:
    """One run at a time: a new one stops the last, whose results are then never shown.

    `post` carries a call from the run's thread to the one that owns the page.
    """

    def __init__(self, audience: Audience, post: Callable[[Callable[[], None]], object]) -> None:
        self._audience, self._post = audience, post
        self._current = _Run()
        self._one_at_a_time = threading.Semaphore()

    def start(self, work: Work) -> None:
        """Show the last result that `work` yields, and earlier ones where it keeps them waiting."""
        self.cancel()
        self._current = _Run()
        threading.Thread(target=self._run, args=(self._current, work), daemon=True).start()

    def cancel(self) -> None:
        self._current.stop.set()

    def _run(self, run: _Run, work: Work) -> None:
        with suppress(Cancelled):
            with (
                self._holding(self._one_at_a_time, run, "Stopping the last run"),
                self._holding(_turns, run, "Waiting for other visitors' runs"),
            ):
                error = self._work(run, work)
            self._tell(run, partial(self._end, run, error))

    def _show_latest(self, run: _Run) -> None:
        if run.unshown:
            self._audience.show_result(run.unshown.pop())

    def _end(self, run: _Run, error: str | None) -> None:
        self._show_latest(run)
        self._audience.show_end(error)

    @contextmanager
    def _holding(self, lock: threading.Semaphore, run: _Run, why: str) -> Iterator[None]:
        while not lock.acquire(timeout=_SECONDS_BETWEEN_REPORTS):
            self._report(run, why, 0, None)
        try:
            yield
        finally:
            lock.release()

    def _work(self, run: _Run, work: Work) -> str | None:
        """Do the work, and return the message if it fails."""
        run.deadline = time.monotonic() + limits.MAX_RUN_SECONDS
        _under_way.add(run)
        try:
            self._check(run)
            with listening(lambda *progress: self._report(run, *progress)):
                for result in work():
                    self._offer(run, result)
                    self._check(run)
        except Cancelled:
            raise
        except Exception as error:
            return explain(error)
        finally:
            _under_way.discard(run)
        return None

    def _offer(self, run: _Run, result: Any) -> None:
        run.unshown.append(result)
        show = partial(self._tell, run, partial(self._show_latest, run))
        timer = threading.Timer(_SECONDS_BEFORE_A_DRAFT * len(_under_way), show)
        timer.daemon = True
        timer.start()

    def _check(self, run: _Run) -> None:
        if run.stop.is_set():
            raise Cancelled
        if time.monotonic() > run.deadline:
            raise InputError(
                f"This run passed the dashboard's limit of {limits.MAX_RUN_SECONDS / 60:g} minutes."
                " Use fewer events or coarser bins, or run it from the command line."
            )

    def _report(self, run: _Run, description: str, done: float, total: float | None) -> None:
        self._check(run)
        if time.monotonic() - run.reported > _SECONDS_BETWEEN_REPORTS:
            run.reported = time.monotonic()
            share = min(1.0, done / total) if total else None
            self._tell(run, lambda: self._audience.show_progress(description, share))

    def _tell(self, run: _Run, call: Callable[[], None]) -> None:
        # Checked on arrival too: the run may be stopped while the call is on its way.
        if not run.stop.is_set():
            self._post(lambda: None if run.stop.is_set() else call())
