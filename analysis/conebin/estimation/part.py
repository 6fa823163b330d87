"""A problem on some of its columns. Solves get faster as they learn which columns matter."""

from dataclasses import dataclass, replace

import numpy as np

from conebin.estimation.operator import DenseOperator, Operator, Selection
from conebin.estimation.problem import Problem
from conebin.support.arrays import Index, Vector


@dataclass(frozen=True, eq=False)
class Part:
    """`problem` is `whole` on the columns `held`, which are in rising order."""

    whole: Problem
    problem: Problem
    held: Index

    @classmethod
    def of(cls, whole: Problem) -> "Part":
        """All the columns."""
        return cls(whole, whole, np.arange(whole.operator.shape[1]))

    @property
    def is_whole(self) -> bool:
        return self.held.size == self.whole.operator.shape[1]

    def restrict(self, kept: Index) -> "Part":
        """Only the places `kept` of `held`. They stay on Dask if they are large."""
        if kept.size == self.held.size:
            return self
        return self._with(self.problem.operator.restrict(kept), self.held[kept])

    def fetch(self, wanted: Index) -> "Part":
        """The `wanted` columns of the whole, in memory. Those already there do not travel again."""
        whole, own = self.whole.operator, self.problem.operator
        if own.in_memory:
            places = np.searchsorted(self.held, wanted).clip(max=self.held.size - 1)
            matrix, missing = own.columns(places), self.held[places] != wanted
            matrix[:, missing] = whole.columns(wanted[missing])
        else:
            matrix = whole.columns(wanted)
        dense = DenseOperator(matrix)
        return self._with(dense if whole.exact_columns else Selection(whole, wanted, dense), wanted)

    def spread(self, share: Vector) -> Vector:
        """The part's shares as a vector over the whole's columns."""
        out = np.zeros(self.whole.operator.shape[1])
        out[self.held] = share
        return out

    def _with(self, operator: Operator, held: Index) -> "Part":
        background = int((held >= self.whole.pixels).sum())
        return Part(self.whole, replace(self.whole, operator=operator, background=background), held)


def largest(values: Vector, count: int) -> Index:
    """Where the `count` largest values are, in rising order of place."""
    return np.sort(np.argsort(-values, kind="stable")[:count])
