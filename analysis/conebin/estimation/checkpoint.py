"""A solve's state in a file, so that it can carry on after an interruption."""

import hashlib
import time
import zipfile
from os import PathLike
from pathlib import Path

import numpy as np

from conebin.arrays import Vector
from conebin.errors import InputError
from conebin.estimation.problem import Problem
from conebin.estimation.step import Memory
from conebin.storage.destination import check_destination, staged_file
from conebin.version import __version__

SECONDS_BETWEEN_SAVES = 10.0

_PREFIX = "memory_"


class Checkpoint:
    """An .npz file of plain arrays, tied to one problem and one set of `settings`."""

    def __init__(self, path: str | PathLike[str], problem: Problem, settings: tuple) -> None:
        self.path = Path(path)
        if not self.path.exists():
            check_destination(self.path, overwrite=False)
        described = repr((__version__, settings, problem.background, problem.normalised))
        self._key = hashlib.sha256(described.encode() + problem.counts.tobytes()).hexdigest()
        # One product tells operators apart, whatever they are made of.
        self._probe = problem.operator.adjoint(np.random.default_rng(0).random(problem.counts.size))
        self._saved_at = time.monotonic()

    def load(self) -> tuple[Memory, list[tuple]]:
        """The estimator's memory and the rows of its history; both empty if there is no file."""
        if not self.path.exists():
            return {}, []
        try:
            with self.path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
                key, probe, history = str(file["key"]), file["probe"], file["history"]
                memory = {
                    name.removeprefix(_PREFIX): file[name]
                    for name in file.files
                    if name.startswith(_PREFIX)
                }
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path} is not a checkpoint, or is damaged. "
                "Name another file, or delete it to start again."
            ) from error
        if key != self._key or not self._is_same_operator(probe):
            raise InputError(
                f"{self.path} is the checkpoint of another solve: its events, response, settings "
                "or conebin version differ. Name another file, or delete it to start again."
            )
        return memory, [tuple(row) for row in history]

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES

    def save(self, memory: Memory, history: list[tuple]) -> None:
        """Replace the file in one move, so that it is always whole."""
        arrays: dict = {_PREFIX + name: value for name, value in memory.items()}
        with staged_file(self.path, overwrite=True) as temporary, temporary.open("wb") as stream:
            np.savez(stream, key=self._key, probe=self._probe, history=history, **arrays)
        self._saved_at = time.monotonic()

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def _is_same_operator(self, probe: Vector) -> bool:
        return probe.shape == self._probe.shape and np.allclose(probe, self._probe, 1e-11, 0)
