"""Consecutive numbers held in vector registers, for use inside kernels.

LLVM does not keep a filter's running sums in registers by itself. With this type a kernel reads
like a scalar loop and works on `LANES` cells at a time, on any processor. Lanes never mix, so
results do not depend on their number. A plain number in an operation takes the type of the lanes.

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
# The spare entries at the end of a "padded" row, which lanes may read and write past the values.
PAD = 2 * LANES
# The same registers hold twice as many numbers in single precision.
SINGLE_LANES = 2 * LANES

_ALIGNED = 4  # bytes: lanes may start at any entry
_INDEX = ir.IntType(32)
_FLOATS = {32: ir.FloatType(), 64: ir.DoubleType()}


class LanesType(types.Type):  # type: ignore[misc]
    """The numba type of `count` numbers in vector registers."""

    def __init__(self, element: Any = types.float64, count: int = LANES) -> None:
        self.element = element
        self.count = count
        self.is_float = isinstance(element, types.Float)
        bits = element.bitwidth
        self.vector = ir.VectorType(_FLOATS[bits] if self.is_float else ir.IntType(bits), count)
        super().__init__(name=f"Lanes({element}, {count})")


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    """Put a plain number into every lane. Lanes are passed through as they are."""
    if isinstance(given, LanesType):
        return value
    number = context.cast(builder, value, given, kind.element)
    single = builder.insert_element(ir.Constant(kind.vector, ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, single, single, [0] * kind.count)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to `array[index]`, where the array and the index are a call's first arguments."""
    array_type = signature.args[0]
    index_type = signature.args[1]
    array = context.make_array(array_type)(context, builder, arguments[0])
    is_tuple = isinstance(index_type, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, arguments[1]) if is_tuple else [arguments[1]]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _lanes_for(array: Any) -> LanesType:
    """The lanes that hold an array's entries: twice as many in single precision."""
    return LanesType(array.dtype, LANES * 64 // array.dtype.bitwidth)


def _load(kind: LanesType, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.load(builder.bitcast(pointer, kind.vector.as_pointer()), align=_ALIGNED)

    return kind(array, index), generate


def make_load(count: int) -> Any:
    """Make a function like `load` that gives `count` lanes, whatever the processor."""
    return intrinsic(lambda _, array, index: _load(LanesType(array.dtype, count), array, index))


def _load_every(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """Every `stride`-th entry, from `array[index]` on."""
    kind = _lanes_for(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        lanes = ir.Constant(kind.vector, ir.Undefined)
        for lane in range(kind.count):
            lanes = builder.insert_element(lanes, builder.load(pointer), _INDEX(lane))
            pointer = builder.gep(pointer, [arguments[2]])
        return lanes

    return kind(array, index, types.int64), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        address = builder.bitcast(pointer, value.vector.as_pointer())
        builder.store(arguments[2], address, align=_ALIGNED)

    return (types.none(array, index, value), generate) if value.element == array.dtype else None


def _store_alternating(_: Any, array: Any, index: Any, even: Any, odd: Any) -> Any:
    """Write even[0], odd[0], even[1], odd[1], ... from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        address = builder.bitcast(pointer, even.vector.as_pointer())
        count = even.count
        order = [lane + side for lane in range(count) for side in (0, count)]
        for half in (0, 1):
            chosen = order[half * count : (half + 1) * count]
            mixed = _shuffle(builder, arguments[2], arguments[3], chosen)
            builder.store(mixed, builder.gep(address, [_INDEX(half)]), align=_ALIGNED)

    return types.none(array, index, even, odd), generate


def _lanewise(instruction: Callable[..., Any], *given: Any, plain: LanesType | None = None) -> Any:
    """Apply an instruction to each lane.

    If all operands are plain numbers, the result has the type `plain`, or else lanes of doubles.
    """
    kind = next((each for each in given if isinstance(each, LanesType)), plain or LanesType())

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, given, strict=True)
        return instruction(builder, *(_broadcast(context, builder, *pair, kind) for pair in pairs))

    return kind(*given), generate


def _llvm_call(name: str) -> Callable[..., Any]:
    """An operation on lanes that calls LLVM's intrinsic function of this name."""

    def call(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        suffix = f"v{vector.count}{vector.element.intrinsic_name}"
        kind = ir.FunctionType(vector, [vector] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.{suffix}")
        return builder.call(function, values)

    return call


def _unchanged(builder: Any, value: Any) -> Any:
    return value


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger of two values, in one instruction, as it does not look for NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _convert(_: Any, value: Any, target: Any) -> Any:
    """The lanes as another NumPy type of float."""
    kind = LanesType(target.instance_type, value.count)
    is_wider = kind.element.bitwidth > value.element.bitwidth
    resize = ir.IRBuilder.fpext if is_wider else ir.IRBuilder.fptrunc
    change = resize if value.is_float else ir.IRBuilder.sitofp

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return change(builder, arguments[0], kind.vector)

    return kind(value, target), generate


def _view(_: Any, value: Any, target: Any) -> Any:
    """The same bits as another NumPy type."""
    count = value.count * value.element.bitwidth // target.instance_type.bitwidth
    kind = LanesType(target.instance_type, count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], kind.vector)

    return kind(value, target), generate


def make_lane_numbers(count: int) -> Any:
    """Make a function for kernels that gives the integers 0, 1, ... in `count` lanes."""
    kind = LanesType(types.uint64, count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(kind.vector, list(range(count)))

    return intrinsic(lambda _: (kind(), generate))


def _define_operator(symbol: Callable[..., Any], **instructions: str) -> None:
    """Let kernels write `a + b` and the like, where either is lanes."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, LanesType) else b
        if kind.is_float:
            family = "floats"
        elif kind.element.signed:
            family = "signed"
        else:
            family = "unsigned"
        name = instructions.get(family) or instructions["integers"]
        return _lanewise(getattr(ir.IRBuilder, name), a, b)

    apply = intrinsic(typed)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature twice
        if isinstance(a, LanesType) or isinstance(b, LanesType):
            return lambda a, b: apply(a, b)
        return None

    overload(symbol)(choose)


load = intrinsic(lambda _, array, index: _load(_lanes_for(array), array, index))
load_every = intrinsic(_load_every)
store = intrinsic(_store)
store_alternating = intrinsic(_store_alternating)
convert = intrinsic(_convert)
view = intrinsic(_view)
# These take numbers or lanes, and give lanes. `fma(a, b, c)` is a * b + c.
# `fill` puts a number into lanes of doubles, and `fill_single` into lanes of single precision.
_SINGLES = LanesType(types.float32, SINGLE_LANES)
fill = intrinsic(lambda _, a: _lanewise(_unchanged, a))
fill_single = intrinsic(lambda _, a: _lanewise(_unchanged, a, plain=_SINGLES))
fma = intrinsic(lambda _, a, b, c: _lanewise(_llvm_call("llvm.fmuladd"), a, b, c))
maximum = intrinsic(lambda _, a, b: _lanewise(_larger, a, b))
sqrt = intrinsic(lambda _, a: _lanewise(_llvm_call("llvm.sqrt"), a))
_define_operator(operator.add, floats="fadd", integers="add")
_define_operator(operator.sub, floats="fsub", integers="sub")
_define_operator(operator.mul, floats="fmul", integers="mul")
_define_operator(operator.truediv, floats="fdiv")
_define_operator(operator.and_, integers="and_")
_define_operator(operator.xor, integers="xor")
_define_operator(operator.lshift, integers="shl")
_define_operator(operator.rshift, signed="ashr", unsigned="lshr")
