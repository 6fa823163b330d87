"""An operator's rows in chunks that stay on Dask's workers, so that only images need travel.

All data on a worker come from tasks, none by scattering, so Dask can remake whatever a lost worker
held. The chunks, and the order of every sum, depend on the shape alone.
"""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.operator import EStep, Operator
from conebin.estimation.problem import Problem
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.parallel import active_client, reporting_closed_client

FEWEST_ROWS, MAX_CHUNKS = 2048, 64
"""Each chunk returns a whole image, which must cost little beside its rows."""

SUM_OF = 8
"""Images are added up on the workers, so many at a time."""

Sent = dict[tuple[int, int], tuple[Vector, Any]]
"""Arrays and their futures, by address and size."""


def on_workers(problem: Problem) -> Problem:
    """`problem` on the active cluster; unchanged if there is none, or if its rows do not split."""
    client = active_client()
    if client is None or problem.operator.rows(slice(1)) is None:
        return problem
    return replace(problem, operator=RowChunks(problem.operator, client, problem.normalised))


class RowChunks(Operator):
    """`local`, with its products made on the workers. Its columns are still made here.

    `send_models` spares a second pass where every E-step's model will be asked for.
    """

    def __init__(
        self, local: Operator, client: Any, send_models: bool, sent: Sent | None = None
    ) -> None:
        self._local, self._client, self._send_models = local, client, send_models
        self.in_memory, self.exact_columns = local.in_memory, local.exact_columns
        self.shape = bins, _ = local.shape
        count = min(2 ** int(np.log2(max(bins // FEWEST_ROWS, 1))), MAX_CHUNKS)
        self._rows = [slice(*ends) for ends in pairwise(bins * np.arange(count + 1) // count)]
        self._sent = dict(sent or {})
        self._chunks = [self._place(local.rows(rows)) for rows in self._rows]
        self._weights: tuple[Vector | None, list[Any]] = None, []

    def forward(self, share: Vector) -> Vector:
        image = self._submit(np.array, share)
        models = [self._submit(_forward, chunk, image) for chunk in self._chunks]
        return np.concatenate(self._gather(models))

    def adjoint(self, weights: Vector) -> Vector:
        return self._added(_adjoint, [weights[rows] for rows in self._rows])[0]

    def e_step(self, share: Vector, weights: Vector) -> EStep:
        known, placed = self._weights
        if known is not weights:  # A solve gives the same ones every time, so they travel once.
            placed = [self._submit(np.array, weights[rows]) for rows in self._rows]
            self._weights = weights, placed
        image = self._submit(np.array, share)
        gradient, log_model, models = self._added(_e_step, placed, image, self._send_models)

        def model() -> Vector:
            return np.concatenate(models or [self.forward(share).clip(SMALLEST_MODEL)])

        return EStep(share, gradient, log_model, model)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        return self._local.columns(chosen, bins)

    def narrowed(self, chosen: Index) -> Operator:
        return RowChunks(self._local.narrowed(chosen), self._client, self._send_models)

    def rows(self, chosen: slice) -> Operator | None:
        part = self._local.rows(chosen)
        return part and RowChunks(part, self._client, self._send_models, self._sent)

    def _added(self, function: Callable[..., tuple], own: list[Any], *common: Any) -> tuple:
        """The sum, item by item, of function(chunk, its own argument, *common)."""
        pairs, sums = list(zip(self._chunks, own, strict=True)), []
        for first in range(0, len(pairs), SUM_OF):
            parts = [self._submit(function, *each, *common) for each in pairs[first:][:SUM_OF]]
            sums.append(self._submit(_add, parts))
        del parts  # Workers keep a result for as long as its future lives.
        return _add(self._gather(sums))

    def _place(self, chunk: Operator | None) -> Any:
        """Arrays that chunks share, such as a grid's points, are sent only once."""
        buffers: list[pickle.PickleBuffer] = []
        outline, arrays = pickle.dumps(chunk, 5, buffer_callback=buffers.append), []
        for raw in (np.asarray(buffer.raw()) for buffer in buffers):
            place = raw.ctypes.data, raw.size
            if place not in self._sent:  # Keeping `raw` keeps its address from being used again.
                self._sent[place] = raw, self._submit(np.array, raw)
            arrays.append(self._sent[place][1])
        return self._submit(pickle.loads, outline, buffers=arrays)

    def _gather(self, futures: list[Any]) -> list[Any]:
        with reporting_closed_client(self._client):
            return self._client.gather(futures)

    def _submit(self, function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        with reporting_closed_client(self._client), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **named)


def _forward(chunk: Operator, share: Vector) -> Vector:
    return chunk.forward(share)


def _adjoint(chunk: Operator, weights: Vector) -> tuple[Vector]:
    return (chunk.adjoint(weights),)


def _e_step(chunk: Operator, weights: Vector, share: Vector, with_model: bool) -> tuple:
    state = chunk.e_step(share, weights)
    return state.gradient, state.log_model, [state.model] if with_model else []


def _add(results: list[tuple]) -> tuple:
    return tuple(sum(rest, first) for first, *rest in zip(*results, strict=True))
