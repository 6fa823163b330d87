"""A long solve's state in the user's cache, so that it carries on after an interruption."""

import hashlib
import logging
import time
import zipfile
from contextlib import suppress

import numpy as np

from conebin.estimation.estimate import Memory
from conebin.estimation.problem import Problem
from conebin.storage.cache import checkpoint_file
from conebin.storage.destination import staged_file
from conebin.support.errors import InputError
from conebin.support.version import __version__

logger = logging.getLogger(__name__)

SECONDS_BETWEEN_SAVES = 10.0
WORK_PER_SAVE = 20
"""A large state is saved less often, so that saving takes at most 1/20 of the time."""

Rows = list[tuple[float, ...]]

_PREFIX = "memory_"


class Checkpoint:
    """An .npz file of plain arrays, tied to one problem and one set of `settings`.

    It only ever saves time: a file that cannot be read or written never fails a solve.
    """

    def __init__(self, problem: Problem, settings: tuple) -> None:
        form = (problem.operator.shape, problem.background, problem.normalised)
        described = repr((__version__, settings, form, problem.operator.in_memory))
        key = hashlib.sha256(described.encode() + problem.counts.tobytes()).hexdigest()
        self.path = checkpoint_file(key)
        self._problem = problem
        self._due_at = time.monotonic() + SECONDS_BETWEEN_SAVES

    def load(self) -> tuple[Memory, Rows]:
        """The estimator's memory and the rows of its history; both empty if there are none."""
        try:
            with self.path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
                arrays = dict(file)
            probe, history = arrays.pop("probe"), arrays.pop("history")
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return {}, []
        own = self._problem.start.gradient  # tells responses apart, at no cost to a solve
        if probe.shape != own.shape or not np.allclose(probe, own, rtol=1e-11, atol=0):
            return {}, []
        memory = {name.removeprefix(_PREFIX): value for name, value in arrays.items()}
        return memory, [tuple(row) for row in history]

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def save(self, memory: Memory, history: Rows) -> None:
        """Replace the file in one move, so that it is always whole."""
        arrays: dict = {_PREFIX + name: value for name, value in memory.items()}
        arrays |= {"probe": self._problem.start.gradient, "history": history}
        started = time.monotonic()
        try:
            with staged_file(self.path, overwrite=True) as temporary:
                np.savez(temporary, **arrays)
        except (OSError, InputError) as error:
            logger.warning("This solve cannot be resumed if it is interrupted. %s", error)
            self._due_at = np.inf
        else:
            now = time.monotonic()
            self._due_at = now + max(SECONDS_BETWEEN_SAVES, WORK_PER_SAVE * (now - started))

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()
