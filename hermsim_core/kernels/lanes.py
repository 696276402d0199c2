"""`LANES` consecutive floats held in vector registers, for use inside kernels.

LLVM does not keep a filter's running sums in registers by itself. With this type a kernel reads
like a scalar loop and works on `LANES` cells at a time, on any processor. Lanes never mix, so
results do not depend on their number.

`load` and `store` do not check bounds: a row that they touch must have `PAD` spare entries.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from hermsim_core.kernels.compiler import cpu_features

# Four registers at once, so that the processor always has independent sums to work on.
LANES = 32 if "+avx512f" in cpu_features() else 16
PAD = 2 * LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_LANES = LanesType()
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the lanes at the array and index that a call begins with."""
    array_type = signature.args[0]
    index_type = signature.args[1]
    array = context.make_array(array_type)(context, builder, arguments[0])
    is_tuple = isinstance(index_type, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, arguments[1]) if is_tuple else [arguments[1]]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, index), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, value), generate


def _store_alternating(_: Any, array: Any, index: Any, even: Any, odd: Any) -> Any:
    """Write even[0], odd[0], even[1], odd[1], ... from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        order = [lane + side for lane in range(LANES) for side in (0, LANES)]
        for half in (0, 1):
            mixed = _shuffle(builder, arguments[2], arguments[3], order[half * LANES :][:LANES])
            builder.store(mixed, builder.gep(address, [_INDEX(half)]), align=8)

    return types.none(array, index, even, odd), generate


def _lanewise(instruction: Callable[..., Any], *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instruction(builder, *(_spread(builder, value) for value in arguments))

    return _LANES(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f64")
        return builder.call(function, values)

    return call


def _define_operator(symbol: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    """Let kernels write `a + b` and the like, where either is lanes."""
    apply = intrinsic(lambda _, a, b: _lanewise(instruction, a, b))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature twice
        if _LANES in (a, b):
            return lambda a, b: apply(a, b)
        return None

    overload(symbol)(choose)


load = intrinsic(_load)
store = intrinsic(_store)
store_alternating = intrinsic(_store_alternating)
# These take floats or lanes, and give lanes. `fma(a, b, c)` is a * b + c.
fill = intrinsic(lambda _, a: _lanewise(lambda builder, value: value, a))
fma = intrinsic(lambda _, a, b, c: _lanewise(_llvm("llvm.fmuladd"), a, b, c))
maximum = intrinsic(lambda _, a, b: _lanewise(_llvm("llvm.maxnum"), a, b))
_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
