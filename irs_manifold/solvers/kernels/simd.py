"""Lanes: the floats of one cache line as a single value, which compiles to SIMD instructions.

They do arithmetic with each other and with plain floats. LLVM vectorises plain loops
too, but the checks and leftovers that it wraps them in outweigh the work below M = 100.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_FLAGS = ("reassoc", "contract", "nsz")


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _operation(result: Any, lanes: Lanes, operands: tuple[Any, ...], emit: Any) -> Any:
    """What an intrinsic returns. `emit` gets the builder and the operands, all as `lanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(operands, values, strict=True):
            if not isinstance(kind, Lanes):
                blank = context.get_value_type(lanes)(ir.Undefined)
                value = context.cast(builder, value, kind, lanes.dtype)
                value = builder.insert_element(blank, value, cgutils.int32_t(0))
                first = ir.VectorType(cgutils.int32_t, lanes.count)(None)
                value = builder.shuffle_vector(value, blank, first)
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*operands), generate


def _call(builder: Any, name: str, lanes: Lanes, *arguments: Any) -> Any:
    """Call one of LLVM's functions whose result has the type of its first argument."""
    signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=_FLAGS)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    entries = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    index = [context.cast(builder, entry, entry_kind, types.intp) for entry, entry_kind in entries]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(Lanes(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Lanes(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, index, Lanes(array.dtype)), generate


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    """The number of lanes in the array's precision, as a constant."""
    return types.intp(array), lambda *_: cgutils.intp_t(Lanes(array.dtype).count)


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Lanes of zeros, in the array's precision."""
    lanes = Lanes(array.dtype)
    return lanes(array), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", lanes, vector.type.element(0), vector)

    return _operation(lanes.dtype, lanes, (lanes,), emit)


@intrinsic
def in_double(_: Any, lanes: Any) -> Any:
    """Lanes of doubles with the same total: singles are widened, and then added in pairs."""

    def emit(builder: Any, vector: Any) -> Any:
        if lanes.count == 8:
            return vector
        wide = builder.fpext(vector, ir.VectorType(ir.DoubleType(), 16))
        halves = (ir.VectorType(cgutils.int32_t, 8)([*range(i, i + 8)]) for i in (0, 8))
        return builder.fadd(*(builder.shuffle_vector(wide, wide, half) for half in halves))

    return _operation(Lanes(types.float64), lanes, (lanes,), emit)


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    return _operation(lanes, lanes, (lanes,), lambda builder, v: _call(builder, "sqrt", lanes, v))


@intrinsic
def where_above(_: Any, lanes: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, vector: Any, bound: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", vector, bound), *choices)

    return _operation(lanes, lanes, (lanes, limit, then, otherwise), emit)


def _define(function: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=_FLAGS)

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, Lanes) else b
        return _operation(lanes, lanes, (a, b), emit)

    @overload(function, jit_options={"forceinline": True, "_nrt": False})
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda
        return (lambda a, b: apply(a, b)) if Lanes in (type(a), type(b)) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
