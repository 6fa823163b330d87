"""Eight float64 values at a time, for kernels. LLVM maps them onto any processor's registers.

Numba vectorises plain loops by itself, but not a loop that prefetches, and without prefetching
a pass over the response reaches about half of the memory's speed.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8

_REGISTER = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)

# Callers leave out the typing context, the first argument, which Numba's annotations do not say.
_intrinsic: Any = intrinsic


class Doubles(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Doubles")


@register_model(Doubles)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Doubles) -> None:
        super().__init__(manager, kind, _REGISTER)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Where element `index` of a C array lies, counted as if it were flat. Nothing is checked."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 8], as float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), WIDTH)
        place = builder.bitcast(_address(context, builder, array, *args), stored.as_pointer())
        value = builder.load(place, align=1)
        return value if stored == _REGISTER else builder.fpext(value, _REGISTER)

    return Doubles()(array, types.intp), build


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index : index + 8] ← value, for a float64 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = _address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(place, _REGISTER.as_pointer()), align=1)

    return types.void(array, types.intp, value), build


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into cache. An index past the end does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INT(0), _INT(2), _INT(1)])  # read, level 2, data

    return types.void(array, types.intp), build


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _REGISTER(ir.Undefined)
        for lane in range(WIDTH):
            lanes = builder.insert_element(lanes, args[0], _INT(lane))
        return lanes

    return Doubles()(types.float64), build


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return Doubles()(a, b, c), build


@_intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, width = args[0], WIDTH
        while width := width // 2:
            turned = ir.VectorType(_INT, WIDTH)([(k + width) % WIDTH for k in range(WIDTH)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, turned))
        return builder.extract_element(lanes, _INT(0))

    return types.float64(value), build
