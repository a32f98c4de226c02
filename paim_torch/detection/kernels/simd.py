"""A numba type for eight doubles, so that a kernel can solve eight problems side by side.

A kernel is then written as for one problem, and each of its operations acts on all the lanes. Its
arrays have a last axis of `LANES`. numba can vectorise a plain loop over the lanes too, but it then
keeps every sum in memory, which is several times slower for small matrices.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

# numba calls an intrinsic without its first argument, which a type checker cannot follow.
intrinsic: Callable[..., Any] = extending.intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """One double in each lane."""


_lanes = _Lanes("paim_torch.Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _operation(emit: Callable[..., Any], result: Any, *kinds: Any) -> Any:
    """Describe to numba an operation on lanes, where a plain number stands for all the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for kind, value in zip(kinds, arguments, strict=True):
            if kind != _lanes:
                number, value = context.cast(builder, value, kind, types.float64), _VECTOR(None)
                for lane in range(LANES):
                    value = builder.insert_element(value, number, ir.IntType(32)(lane))
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*kinds), generate


def _address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, _VECTOR.as_pointer())


@intrinsic
def get(typing: Any, array: Any) -> Any:
    """Read the lanes from a contiguous array `[LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments[0]), align=8)

    return _lanes(array), generate


@intrinsic
def put(typing: Any, array: Any, value: Any) -> Any:
    """Write the lanes to a contiguous array `[LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _address(context, builder, array, arguments[0]), align=8)
        return context.get_dummy_value()

    return types.none(array, _lanes), generate


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return _operation(lambda builder, vector: vector, _lanes, number)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Return the square root of each lane."""

    def emit(builder: Any, vector: Any) -> Any:
        name, kind = f"llvm.sqrt.v{LANES}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(function, [vector])

    return _operation(emit, _lanes, value)


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where `a > b`, and `otherwise` in the rest."""

    def emit(builder: Any, left: Any, right: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _operation(emit, _lanes, a, b, then, otherwise)


@intrinsic
def any_greater(typing: Any, a: Any, b: Any) -> Any:
    """Whether `a > b` in any lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return _operation(emit, types.boolean, a, b)


def _define(operators: list[Any], instruction: Callable[..., Any]) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return instruction(builder, a, b, flags=("contract",))

    @intrinsic
    def combine(typing: Any, a: Any, b: Any) -> Any:
        return _operation(emit, _lanes, a, b)

    for symbol in operators:
        overload(symbol, strict=False)(
            lambda a, b: (lambda a, b: combine(a, b)) if _lanes in (a, b) else None
        )


_define([operator.add, operator.iadd], ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], ir.IRBuilder.fsub)
_define([operator.mul], ir.IRBuilder.fmul)
_define([operator.truediv], ir.IRBuilder.fdiv)
