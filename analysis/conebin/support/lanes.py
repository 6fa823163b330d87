"""SIMD for numba: sixteen float32 `Lanes`, or eight `Doubles`, that kernels treat as one number.

Compilers do not vectorise loops that look up tables, drop photons or prefetch. These types map
straight to LLVM vectors, which become AVX-512, AVX2 or NEON as the processor allows. Both take
arithmetic, also with plain numbers. Comparisons of `Lanes` give a `LaneMask` for `where`, `&`, `|`
and `~`. Nothing here can be called from Python, and no index is checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
HALF = WIDTH // 2

_intrinsic: Any = intrinsic  # numba's annotations count the typing context among the arguments

Lanes: TypeAlias = Any
LaneMask: TypeAlias = Any
Doubles: TypeAlias = Any

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_DOUBLES = ir.VectorType(ir.DoubleType(), HALF)
_INTS = ir.VectorType(_INT, WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    pass


_lanes, _mask, _doubles = _Vector("Lanes"), _Vector("LaneMask"), _Vector("Doubles")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, {_lanes: _FLOATS, _mask: _BITS, _doubles: _DOUBLES}[kind])


def _spread(builder: Any, value: Any) -> Any:
    width = HALF if value.type == ir.DoubleType() else WIDTH
    undefined = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(undefined, value, _INT(0))
    return builder.shuffle_vector(first, undefined, ir.VectorType(_INT, width)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each plain number spread over the lanes."""
    precision = types.float64 if signature.return_type == _doubles else types.float32
    return [
        _spread(builder, context.cast(builder, value, kind, precision))
        if isinstance(kind, types.Number)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _define(function: Any, result: _Vector, emit: Callable[..., Any], *forms: tuple) -> None:
    """Let kernels call `function` with any of these forms of arguments."""

    def match(*kinds: Any) -> _Vector | None:
        general = tuple(types.Number if isinstance(k, types.Number) else k for k in kinds)
        return result if general in forms else None

    typers: dict[int, Any] = {
        1: lambda a: match(a),
        2: lambda a, b: match(a, b),
        3: lambda a, b, c: match(a, b, c),
    }
    register: Any = type_callable(function)
    register(lambda context: typers[len(forms[0])])
    for form in forms:
        lower_builtin(function, *form)(
            lambda context, builder, *call: emit(builder, *_operands(context, builder, *call))
        )


def _llvm(name: str, builder: Any, value: Any, flags: tuple = ()) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [value], fastmath=flags)


def _only_in_kernels(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise NotImplementedError(f"{name} works only inside a kernel")

    function.__name__ = function.__qualname__ = name
    return function


where = _only_in_kernels("where")
minimum = _only_in_kernels("minimum")  # the second argument, if the first is NaN
maximum = _only_in_kernels("maximum")  # likewise
sqrt = _only_in_kernels("sqrt")
inverse_sqrt = _only_in_kernels("inverse_sqrt")  # quick, and good to a few units in the last place
floor = _only_in_kernels("floor")
spread = _only_in_kernels("spread")  # a plain number in every lane
spread_double = _only_in_kernels("spread_double")
low_half = _only_in_kernels("low_half")  # of lanes, as doubles
high_half = _only_in_kernels("high_half")
exponent = _only_in_kernels("exponent")  # floor(log₂ x)
power_of_two = _only_in_kernels("power_of_two")  # of whole numbers from −126 to 127


def _pick(comparison: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, _INTS), _INTS(23))
    return builder.sitofp(builder.sub(biased, _INTS(127)), _FLOATS)


def _power_of_two(builder: Any, value: Any) -> Any:
    biased = builder.add(builder.fptosi(value, _INTS), _INTS(127))
    return builder.bitcast(builder.shl(biased, _INTS(23)), _FLOATS)


def _inverse_sqrt(builder: Any, value: Any) -> Any:
    return builder.fdiv(_FLOATS(1.0), _llvm("sqrt", builder, value, ("fast",)), flags=["fast"])


def _half(start: int, builder: Any, value: Any) -> Any:
    chosen = ir.VectorType(_INT, HALF)(list(range(start, start + HALF)))
    return builder.fpext(builder.shuffle_vector(value, value, chosen), _DOUBLES)


def _arithmetic(code: str, builder: Any, a: Any, b: Any) -> Any:
    return getattr(builder, code)(a, b, flags=["contract"])


def _define_operations() -> None:
    def with_numbers(kind: _Vector) -> list[tuple]:
        return [(kind, kind), (kind, types.Number), (types.Number, kind)]

    one, mixed = (_lanes,), with_numbers(_lanes)
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            for kind in (_lanes, _doubles):
                _define(function, kind, partial(_arithmetic, code), *with_numbers(kind))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(
            getattr(operator, name),
            _mask,
            lambda builder, a, b, sign=sign: builder.fcmp_ordered(sign, a, b),
            *mixed,
        )
    for function in (operator.and_, operator.iand):
        _define(function, _mask, ir.IRBuilder.and_, (_mask, _mask))
    for function in (operator.or_, operator.ior):
        _define(function, _mask, ir.IRBuilder.or_, (_mask, _mask))
    _define(operator.invert, _mask, lambda builder, a: builder.xor(a, _BITS(1)), (_mask,))
    _define(operator.neg, _lanes, ir.IRBuilder.fneg, one)
    for function, name in ((abs, "fabs"), (sqrt, "sqrt"), (floor, "floor")):
        _define(function, _lanes, lambda builder, a, name=name: _llvm(name, builder, a), one)
    _define(minimum, _lanes, lambda *operands: _pick("<", *operands), *mixed)
    _define(maximum, _lanes, lambda *operands: _pick(">", *operands), *mixed)
    choices = [*mixed, (types.Number, types.Number)]
    _define(where, _lanes, ir.IRBuilder.select, *[(_mask, *form) for form in choices])
    _define(spread, _lanes, lambda builder, a: a, (types.Number,))
    _define(spread_double, _doubles, lambda builder, a: a, (types.Number,))
    _define(inverse_sqrt, _lanes, _inverse_sqrt, one)
    _define(low_half, _doubles, partial(_half, 0), one)
    _define(high_half, _doubles, partial(_half, HALF), one)
    _define(exponent, _lanes, _exponent, one)
    _define(power_of_two, _lanes, _power_of_two, one)


_define_operations()


def _address(context: Any, builder: Any, signature: Any, values: Any, column: Any) -> Any:
    """Of array[row, column], where a 2-D C array and a row are a call's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    length = builder.extract_value(array.shape, 1)
    return builder.gep(array.data, [builder.add(builder.mul(values[1], length), column)])


def _vector_at(builder: Any, address: Any, kind: Any = _FLOATS) -> Any:
    return builder.bitcast(address, kind.as_pointer())


def _by_lane(builder: Any, indices: Any, fetch: Callable[[Any], Any]) -> Any:
    result = _FLOATS(ir.Undefined)
    for lane in map(_INT, range(WIDTH)):
        result = builder.insert_element(result, fetch(builder.extract_element(indices, lane)), lane)
    return result


def _entries(builder: Any, first: Any, indices: Any) -> Any:
    """Of the float32 values in memory that start at `first`."""
    return _by_lane(builder, indices, lambda index: builder.load(builder.gep(first, [index])))


def _processor_features(context: Any) -> list[str]:
    return context.codegen().magic_tuple()[2].split(",")


def _permute(context: Any, builder: Any, values: Any, indices: Any) -> Any:
    """LLVM makes one AVX-512 instruction of the plain form, but very slow code of it elsewhere."""
    features = _processor_features(context)
    if "+avx512f" in features:
        return _by_lane(builder, indices, lambda index: builder.extract_element(values, index))
    if "+avx2" in features:
        return _permute_by_halves(builder, values, indices)
    memory = cgutils.alloca_once_value(builder, values)
    return _entries(builder, builder.bitcast(memory, ir.FloatType().as_pointer()), indices)


def _permute_by_halves(builder: Any, values: Any, indices: Any) -> Any:
    """AVX2 permutes eight lanes at once, by the lowest three bits of each index."""
    floats, ints = ir.VectorType(ir.FloatType(), HALF), ir.VectorType(_INT, HALF)
    kind = ir.FunctionType(floats, [floats, ints])
    permute_half = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")

    def halves(vector: Any) -> list[Any]:
        parts = (ints(list(range(start, start + HALF))) for start in (0, HALF))
        return [builder.shuffle_vector(vector, vector, part) for part in parts]

    def taken_from(source: Any) -> Any:
        low, high = (builder.call(permute_half, [source, part]) for part in halves(indices))
        return builder.shuffle_vector(low, high, _INTS(list(range(WIDTH))))

    in_low_half = builder.icmp_signed("<", indices, _INTS(HALF))
    return builder.select(in_low_half, *map(taken_from, halves(values)))


@_intrinsic
def load(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + WIDTH] of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, values[2])
        return builder.load(_vector_at(builder, address), align=4)

    return _lanes(array, types.intp, types.intp), emit


@_intrinsic
def store(typing: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """array[row, start : start + WIDTH] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, values[2])
        lanes = _operands(context, builder, signature, values)[3]
        builder.store(lanes, _vector_at(builder, address), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, lanes), emit


def _flat_address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    """Of array.flat[index], where a C array and an index are a call's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return _vector_at(builder, builder.gep(array.data, [values[1]]), kind)


@_intrinsic
def load_doubles(typing: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + HALF] of a float32 or float64 array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), HALF)
        value = builder.load(_flat_address(context, builder, signature, values, stored), align=1)
        return value if stored == _DOUBLES else builder.fpext(value, _DOUBLES)

    return _doubles(array, types.intp), emit


@_intrinsic
def store_doubles(typing: Any, array: Any, start: Any, doubles: Any) -> Any:
    """array.flat[start : start + HALF] = doubles, for a float64 array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _flat_address(context, builder, signature, values, _DOUBLES)
        builder.store(values[2], address, align=1)

    return types.void(array, types.intp, _doubles), emit


@_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into cache. An index past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _flat_address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(2), _INT(1)])  # read, level 2, data

    return types.void(array, types.intp), emit


@_intrinsic
def total(typing: Any, doubles: Any) -> Any:
    """Their sum."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, width = values[0], HALF
        while width := width // 2:
            turned = ir.VectorType(_INT, HALF)([(k + width) % HALF for k in range(HALF)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, turned))
        return builder.extract_element(sums, _INT(0))

    return types.float64(_doubles), emit


@_intrinsic
def look_up(typing: Any, table: Any, row: Any, index: Any) -> Any:
    """table[row, index] in each lane. Indices are rounded down and kept inside, even NaN.

    Rows of exactly WIDTH entries are the fastest.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        length = builder.extract_value(array.shape, 1)
        first = _address(context, builder, signature, values, length.type(0))
        last = _spread(builder, builder.sitofp(builder.sub(length, length.type(1)), ir.FloatType()))
        inside = _pick("<", builder, _pick(">", builder, values[2], _FLOATS(0.0)), last)
        indices = builder.fptosi(inside, _INTS)
        result = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(builder.icmp_signed("==", length, length.type(WIDTH))) as branches:
            with branches[0]:
                whole_row = builder.load(_vector_at(builder, first), align=4)
                builder.store(_permute(context, builder, whole_row, indices), result)
            with branches[1]:
                builder.store(_entries(builder, first, indices), result)
        return builder.load(result)

    return _lanes(table, types.intp, _lanes), emit


@_intrinsic
def store_indices(typing: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """array[row, start : start + WIDTH] = lanes, as the bits of int32s, for `interpolate`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, values[2])
        builder.store(
            builder.fptosi(values[3], _INTS), _vector_at(builder, address, _INTS), align=4
        )

    return types.void(array, types.intp, types.intp, _lanes), emit


@_intrinsic
def interpolate(typing: Any, array: Any, row: Any, start: Any, table: Any, fraction: Any) -> Any:
    """That `fraction` of the way from a float32 table's entries at stored indices to the next.

    In a loop apart from the one that finds the indices, the processor overlaps the loads.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = _vector_at(
            builder, _address(context, builder, signature, values, values[2]), _INT
        )
        data, both = context.make_array(table)(context, builder, values[3]).data, ir.IntType(64)
        pairs = ir.VectorType(both, WIDTH)(ir.Undefined)
        for lane in map(_INT, range(WIDTH)):  # One load fetches both entries.
            index = builder.zext(builder.load(builder.gep(indices, [lane])), both)
            pair = builder.load(_vector_at(builder, builder.gep(data, [index]), both), align=4)
            pairs = builder.insert_element(pairs, pair, lane)
        flat = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        low, high = (
            builder.shuffle_vector(flat, flat, _INTS(list(range(k, 2 * WIDTH, 2)))) for k in (0, 1)
        )
        step = _arithmetic("fmul", builder, values[4], builder.fsub(high, low))
        return _arithmetic("fadd", builder, low, step)

    return _lanes(array, types.intp, types.intp, table, _lanes), emit


@_intrinsic
def permute(typing: Any, lanes: Any, order: Any) -> Any:
    """lanes[order], for whole numbers below WIDTH."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _permute(context, builder, values[0], builder.fptosi(values[1], _INTS))

    return _lanes(_lanes, _lanes), emit


@_intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """The mask as an integer, lane 0 lowest; so true if any lane is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.zext(packed, context.get_value_type(types.intp))

    return types.intp(_mask), emit


@_intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    """The place of the lowest set bit: with `bits`, the first lane that is true."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.intp(types.intp), emit


@_intrinsic
def uniform(typing: Any, state: Any) -> Any:
    """Random numbers strictly between 0 and 1, from a (4, WIDTH) uint32 state that it advances.

    Each lane is its own SFC32 generator (C. Doty-Humphrey).
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        rows = [_vector_at(builder, builder.gep(data, [_INT(i * WIDTH)]), _INTS) for i in range(4)]
        a, b, c, counter = (builder.load(row, align=4) for row in rows)
        output = builder.add(builder.add(a, b), counter)
        rotated = builder.or_(builder.shl(c, _INTS(21)), builder.lshr(c, _INTS(11)))
        advanced = (
            builder.xor(b, builder.lshr(b, _INTS(9))),
            builder.add(c, builder.shl(c, _INTS(3))),
            builder.add(rotated, output),
            builder.add(counter, _INTS(1)),
        )
        for value, row in zip(advanced, rows, strict=True):
            builder.store(value, row, align=4)
        odd = builder.or_(builder.lshr(output, _INTS(8)), _INTS(1))
        return builder.fmul(builder.sitofp(odd, _FLOATS), _FLOATS(2.0**-24))

    return _lanes(state), emit
