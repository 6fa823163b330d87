"""The operator of a response that stays in its chunks. Only vectors and chosen columns travel."""

import numpy as np

from conebin.estimation.blocks import ColumnBlocks
from conebin.estimation.operator import Operator
from conebin.support.arrays import Index, Matrix, Vector

SUM_OF = 16
"""Partial models are added up on the workers, so many at a time."""


class DaskOperator(Operator):
    """An operator over the `live` columns of `blocks`; all of them by default."""

    exact_columns = True

    def __init__(self, blocks: ColumnBlocks, live: Index | None = None) -> None:
        self.blocks = blocks
        self._live = np.arange(blocks.edges[-1]) if live is None else live
        self.shape = blocks.bins, self._live.size

    def forward(self, share: Vector) -> Vector:
        used = np.flatnonzero(share)
        own = {
            k: (columns, share[used[places]].astype(np.float64))
            for k, (columns, places) in self._by_block(used).items()
        }
        return sum(self.blocks.map(_forward, own, sum_of=SUM_OF), np.zeros(self.shape[0]))

    def adjoint(self, weights: Vector) -> Vector:
        own = {k: columns for k, (columns, _) in self._by_block(np.arange(self.shape[1])).items()}
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        return np.concatenate([np.zeros(0), *self.blocks.map(_adjoint, own, weights)])

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        wanted = self._by_block(chosen)
        out = np.empty((self.shape[0] if bins is None else len(bins), len(chosen)), np.float32)
        parts = self.blocks.map(_columns, {k: columns for k, (columns, _) in wanted.items()}, bins)
        for (_, places), part in zip(wanted.values(), parts, strict=True):
            out[:, places] = part
        return out

    def narrowed(self, chosen: Index) -> Operator:
        return DaskOperator(self.blocks, self._live[chosen])

    def _by_block(self, chosen: Index) -> dict[int, tuple[Index, Index]]:
        """For each block with `chosen` columns: their numbers in it and places in `chosen`."""
        columns, edges = self._live[chosen], self.blocks.edges
        order = np.argsort(columns, kind="stable")
        groups = np.split(order, np.searchsorted(columns[order], edges[1:-1]))
        return {
            k: (columns[places] - edges[k], places)
            for k, places in enumerate(groups)
            if places.size
        }


def _forward(block: Operator, own: tuple[Index, Vector], _: None) -> Vector:
    columns, share = own
    return block.narrowed(columns).forward(share)


def _adjoint(block: Operator, columns: Index, weights: Vector) -> Vector:
    return block.narrowed(columns).adjoint(weights)


def _columns(block: Operator, columns: Index, bins: Index | None) -> Matrix:
    return block.columns(columns, bins)
