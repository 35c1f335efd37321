"""A number for each channel, as one value in numba code.

The models are recursions in time, so their only parallelism is across the eight channels, and
numba does not vectorise loops that short. These values compile to LLVM vectors, which become
AVX, NEON or plain instructions as the processor allows, all with the same result.

``+ - * ^ & << >>`` work lane by lane and keep their type; a scalar on the right is given to every
lane. Integers wrap. The functions here can be called from compiled code alone.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from nervelink_hdl.dsp.decimator import CHANNELS

LANES = CHANNELS


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, wanted.dtype)
    return _splat(builder, scalar, context.get_value_type(wanted))


def _splat(builder: Any, scalar: Any, vector_type: Any) -> Any:
    vector = ir.Constant(vector_type, ir.Undefined)
    for lane in range(vector_type.count):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _row(context: Any, builder: Any, array: Any, value: Any, index: Any) -> Any:
    if array.layout != "C":
        raise TypeError("lanes come from the rows of C-contiguous arrays")
    data = cgutils.create_struct_proxy(array)(context, builder, value=value).data
    first = builder.gep(data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(first, context.get_value_type(Lanes(array.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of an array, taken as ``LANES`` columns wide. The index is not checked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, array, *args), align=1)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def convert(_: Any, lanes: Any, to: Any) -> Any:
    """As a C cast would. Integers count as signed."""
    source, target = lanes.dtype, to.instance_type
    wider = target.bitwidth > source.bitwidth
    instruction = {
        (False, False): "sext" if wider else "trunc",
        (False, True): "sitofp",
        (True, False): "fptosi",
        (True, True): "fpext" if wider else "fptrunc",
    }[isinstance(source, types.Float), isinstance(target, types.Float)]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], context.get_value_type(Lanes(target)))

    return Lanes(target)(lanes, to), generate


@intrinsic
def scale(_: Any, lanes: Any, factor: Any, offset: Any, shift: Any) -> Any:
    """``lanes * factor + offset >> shift`` on 32-bit lanes, with the product held in 64 bits."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        # Neighbouring lanes pair up as 64-bit words, which is how processors multiply them.
        wide = ir.IntType(64)
        pairs = builder.bitcast(args[0], ir.VectorType(wide, LANES // 2))
        times, plus, down, half = (
            _splat(builder, value, pairs.type)
            for value in (builder.sext(args[1], wide), args[2], args[3], wide(32))
        )
        lower, upper = (
            builder.ashr(builder.add(builder.mul(builder.ashr(each, half), times), plus), down)
            for each in (builder.shl(pairs, half), pairs)
        )
        lower = builder.lshr(builder.shl(lower, half), half)
        return builder.bitcast(builder.or_(lower, builder.shl(upper, half)), args[0].type)

    return lanes(Lanes(types.int32), types.int32, types.int64, types.int64), generate


@intrinsic
def clip(_: Any, lanes: Any, limit: Any) -> Any:
    """Hold every lane within ``±limit``."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        real = isinstance(lanes.dtype, types.Float)
        compare = builder.fcmp_ordered if real else builder.icmp_signed
        top = _as_lanes(context, builder, args[1], limit, lanes)
        bottom = builder.fneg(top) if real else builder.sub(top.type(None), top)
        value = builder.select(compare("<", args[0], top), args[0], top)
        return builder.select(compare(">", value, bottom), value, bottom)

    return lanes(lanes, limit), generate


@intrinsic
def positives(_: Any, lanes: Any) -> Any:
    """A byte in which bit ``n`` says that lane ``n`` is zero or more."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(
            builder.icmp_signed(">=", args[0], args[0].type(None)), ir.IntType(8)
        )

    return types.uint8(lanes), generate


@intrinsic
def masks(_: Any, byte: Any) -> Any:
    """32-bit lanes: all ones where ``byte`` has a one, else zero."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.sext(bits, context.get_value_type(Lanes(types.int32)))

    return Lanes(types.int32)(types.uint8), generate


def _define(operation: Callable[..., Any], signed: str, unsigned: str, real: str = "") -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kind = left.dtype
            name = real if isinstance(kind, types.Float) else signed if kind.signed else unsigned
            return getattr(builder, name)(
                args[0], _as_lanes(context, builder, args[1], right, left)
            )

        return left(left, right), generate

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]  # numba wants both signatures the same
        if isinstance(left, Lanes) and (right == left or isinstance(right, types.Number)):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "add", "add", "fadd")
_define(operator.sub, "sub", "sub", "fsub")
_define(operator.mul, "mul", "mul", "fmul")
_define(operator.xor, "xor", "xor")
_define(operator.and_, "and_", "and_")
_define(operator.lshift, "shl", "shl")
_define(operator.rshift, "ashr", "lshr")
