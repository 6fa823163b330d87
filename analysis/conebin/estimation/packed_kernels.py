"""Compiled passes over columns that are packed in quads. All arithmetic is in float64.

A quad is four rows of one column. Column u has the quads starts[u] to starts[u + 1], which is a
whole number of lines; quad k holds values[k] for the rows from places[k]. Every other cell of
the column is floors[u].
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from conebin.estimation import kernels
from conebin.estimation.kernels import ADJOINT, FORWARD, kernel, row_factor
from conebin.support.arrays import Index, Matrix, Vector

FLOOR = np.float32(kernels.FLOOR)

QUAD = 4
LINE = 4
"""The quads in one line of the cache."""

_SINGLES, _DOUBLES = ir.VectorType(ir.FloatType(), QUAD), ir.VectorType(ir.DoubleType(), QUAD)
_FUSED = ["contract"]
_intrinsic: Any = intrinsic


@kernel
def pack(
    cube: Matrix, bins: Index, floors: Vector, starts: Index, places: Index, values: Matrix
) -> None:
    """Fill the last four from cube[:, bins], where `bins` has a whole number of quads."""
    k = np.uint64(0)
    for u in range(cube.shape[0]):
        column = cube[u]
        for place in range(0, bins.size, QUAD):
            is_used = False
            for i in range(QUAD):
                value = column[np.uint64(bins[np.uint64(place + i)])]
                values[k, i] = FLOOR if value < FLOOR else value
                is_used |= not value <= FLOOR  # NaN too, so that it is reported
            places[k] = place
            k += np.uint64(is_used)
        while k % np.uint64(LINE):
            places[k] = bins.size
            values[k, 0] = values[k, 1] = values[k, 2] = values[k, 3] = FLOOR
            k += np.uint64(1)
        starts[u + 1] = k
        if starts[u + 1] > starts[u]:
            floors[u] = FLOOR


@kernel
def sweep(
    starts: Index, places: Index, values: Matrix, floors: Vector, live: Index,
    mode: int, share: Vector, weights: Vector, model: Vector, y: Vector, back: Vector,
) -> None:  # fmt: skip
    """`kernels.sweep` over the `live` columns, into `back`. `y` is zeros, two quads too long."""
    least = total = 0.0
    for k in range(0 if mode == ADJOINT else live.size):
        if share[k] != 0:
            u = live[k]
            least += share[k] * floors[u]
            _scatter(places, values, y, starts[u], starts[u + 1], share[k])
    for v in range(model.size):
        y[v] = row_factor(mode, y[v] + least, weights, model, v)
        total += y[v]
    for v in range(model.size, y.size):
        y[v] = 0.0
    for k in range(0 if mode == FORWARD else live.size):
        u = live[k]
        back[k] = _gather(places, values, y, starts[u], starts[u + 1]) + floors[u] * total


@kernel
def unpack(
    starts: Index, places: Index, values: Matrix, live: Index, targets: Index, out: Matrix
) -> None:
    """Write row v of the `live` columns' quads to out[targets[v]]."""
    for k in range(live.size):
        for quad in range(starts[live[k]], starts[live[k] + 1]):
            first = places[np.uint64(quad)]
            for i in range(QUAD):
                out[np.uint64(targets[np.uint64(first + i)]), k] = values[np.uint64(quad), i]


def _quads(context: Any, builder: Any, kinds: Any, given: Any, line: Any) -> Iterator[tuple]:
    """For each quad of a line: its values less the floor, and the address of its rows in y."""
    places, values, y = (
        context.make_array(kinds[k])(context, builder, given[k]).data for k in range(3)
    )
    values = builder.bitcast(values, _SINGLES.as_pointer())
    for k in (builder.add(line, line.type(i)) for i in range(LINE)):
        own = builder.fpext(builder.load(builder.gep(values, [k]), align=4), _DOUBLES)
        place = builder.zext(builder.load(builder.gep(places, [k])), k.type)
        rows = builder.bitcast(builder.gep(y, [place]), _DOUBLES.as_pointer())
        yield builder.fsub(own, _DOUBLES(float(FLOOR))), rows


@_intrinsic
def _scatter(typing: Any, places: Any, values: Any, y: Any, start: Any, stop: Any, by: Any) -> Any:
    """Add the quads from `start` to `stop`, less the floor and multiplied `by` a number, to y."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        factor = _DOUBLES(0.0)
        for i in range(QUAD):
            factor = builder.insert_element(factor, given[5], cgutils.int32_t(i))
        with cgutils.for_range_slice(builder, given[3], given[4], given[3].type(LINE)) as (line, _):
            for own, rows in list(_quads(context, builder, signature.args, given, line)):
                product = builder.fmul(own, factor, flags=_FUSED)
                added = builder.fadd(product, builder.load(rows, align=8), flags=_FUSED)
                builder.store(added, rows, align=8)

    return types.void(places, values, y, types.intp, types.intp, types.float64), emit


@_intrinsic
def _gather(typing: Any, places: Any, values: Any, y: Any, start: Any, stop: Any) -> Any:
    """The product of y with the quads from `start` to `stop`, less the floor."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums = [cgutils.alloca_once_value(builder, _DOUBLES(0.0)) for _ in range(LINE)]
        with cgutils.for_range_slice(builder, given[3], given[4], given[3].type(LINE)) as (line, _):
            quads = _quads(context, builder, signature.args, given, line)
            for (own, rows), total in zip(quads, sums, strict=True):
                product = builder.fmul(own, builder.load(rows, align=8), flags=_FUSED)
                builder.store(builder.fadd(product, builder.load(total), flags=_FUSED), total)
        whole = reduce(builder.fadd, map(builder.load, sums))
        lanes = (builder.extract_element(whole, cgutils.int32_t(i)) for i in range(QUAD))
        return reduce(builder.fadd, lanes)

    return types.float64(places, values, y, types.intp, types.intp), emit
