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
PAD = 2 * LANES
SINGLE_LANES = 2 * LANES

_ALIGNED = 4  # bytes: lanes may start at any entry
_INDEX = ir.IntType(32)
_FLOATS = {32: ir.FloatType(), 64: ir.DoubleType()}


class LanesType(types.Type):  # type: ignore[misc]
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


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    """Lanes as they are, or a number in each lane."""
    if isinstance(given, LanesType):
        return value
    number = context.cast(builder, value, given, kind.element)
    single = builder.insert_element(ir.Constant(kind.vector, ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, single, single, [0] * kind.count)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """To the entry at the array and index that a call begins with."""
    array_type = signature.args[0]
    index_type = signature.args[1]
    array = context.make_array(array_type)(context, builder, arguments[0])
    is_tuple = isinstance(index_type, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, arguments[1]) if is_tuple else [arguments[1]]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _filling(array: Any) -> LanesType:
    """The lanes that hold an array's entries: twice as many in single precision."""
    return LanesType(array.dtype, LANES * 64 // array.dtype.bitwidth)


def _load(kind: LanesType, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.load(builder.bitcast(pointer, kind.vector.as_pointer()), align=_ALIGNED)

    return kind(array, index), generate


def loading(count: int) -> Any:
    """A function like `load` that gives this many lanes on every processor."""
    return intrinsic(lambda _, array, index: _load(LanesType(array.dtype, count), array, index))


def _load_every(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """Every `stride`-th entry, from `array[index]` on."""
    kind = _filling(array)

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
            mixed = _shuffle(builder, arguments[2], arguments[3], order[half * count :][:count])
            builder.store(mixed, builder.gep(address, [_INDEX(half)]), align=_ALIGNED)

    return types.none(array, index, even, odd), generate


def _lanewise(instruction: Callable[..., Any], *given: Any, plain: LanesType | None = None) -> Any:
    """An operation on each lane. Plain numbers alone give `plain` lanes, or else doubles."""
    kind = next((each for each in given if isinstance(each, LanesType)), plain or LanesType())

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, given, strict=True)
        return instruction(builder, *(_spread(context, builder, *pair, kind) for pair in pairs))

    return kind(*given), generate


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        suffix = f"v{vector.count}{vector.element.intrinsic_name}"
        kind = ir.FunctionType(vector, [vector] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.{suffix}")
        return builder.call(function, values)

    return call


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """One instruction, as it does not look for NaN."""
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
    return kind(value, target), lambda _, builder, __, given: builder.bitcast(given[0], kind.vector)


def counting(count: int) -> Any:
    """A function for kernels that gives the words 0, 1, ... in this many lanes."""
    kind = LanesType(types.uint64, count)
    return intrinsic(lambda _: (kind(), lambda *_: ir.Constant(kind.vector, list(range(count)))))


def _define_operator(symbol: Callable[..., Any], **instructions: str) -> None:
    """Let kernels write `a + b` and the like, where either is lanes."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, LanesType) else b
        family = "floats" if kind.is_float else "signed" if kind.element.signed else "unsigned"
        name = instructions.get(family) or instructions["integers"]
        return _lanewise(getattr(ir.IRBuilder, name), a, b)

    apply = intrinsic(typed)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature twice
        if isinstance(a, LanesType) or isinstance(b, LanesType):
            return lambda a, b: apply(a, b)
        return None

    overload(symbol)(choose)


load = intrinsic(lambda _, array, index: _load(_filling(array), array, index))
load_every = intrinsic(_load_every)
store = intrinsic(_store)
store_alternating = intrinsic(_store_alternating)
convert = intrinsic(_convert)
view = intrinsic(_view)
# These take numbers or lanes, and give lanes. `fma(a, b, c)` is a * b + c.
fill = intrinsic(lambda _, a: _lanewise(lambda builder, value: value, a))
single = intrinsic(
    lambda _, a: _lanewise(
        lambda builder, value: value, a, plain=LanesType(types.float32, SINGLE_LANES)
    )
)
fma = intrinsic(lambda _, a, b, c: _lanewise(_llvm("llvm.fmuladd"), a, b, c))
maximum = intrinsic(lambda _, a, b: _lanewise(_larger, a, b))
sqrt = intrinsic(lambda _, a: _lanewise(_llvm("llvm.sqrt"), a))
_define_operator(operator.add, floats="fadd", integers="add")
_define_operator(operator.sub, floats="fsub", integers="sub")
_define_operator(operator.mul, floats="fmul", integers="mul")
_define_operator(operator.truediv, floats="fdiv")
_define_operator(operator.and_, integers="and_")
_define_operator(operator.xor, integers="xor")
_define_operator(operator.lshift, integers="shl")
_define_operator(operator.rshift, signed="ashr", unsigned="lshr")
