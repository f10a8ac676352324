"""Single machine instructions that numba does not offer, and which loops need in order to vectorise."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _instruction(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return emit(builder, context.get_value_type(signature.return_type), *args)

    return signature, generate


def _pick(_context: Any, condition: Any, first: Any, second: Any) -> tuple[Any, Any]:
    return _instruction(first(types.boolean, first, first), lambda builder, _, *args: builder.select(*args))


def _extreme(comparison: str) -> tuple[Any, Any]:
    def emit(builder: Any, _type: Any, first: Any, second: Any) -> Any:
        wins = builder.fcmp_ordered(comparison, first, second)
        return builder.select(builder.or_(wins, builder.fcmp_unordered("uno", first, first)), first, second)

    return _instruction(types.float64(types.float64, types.float64), emit)


def _smaller(_context: Any, first: Any, second: Any) -> tuple[Any, Any]:
    return _extreme("<")


def _larger(_context: Any, first: Any, second: Any) -> tuple[Any, Any]:
    return _extreme(">")


def _bits_of(_context: Any, value: Any) -> tuple[Any, Any]:
    return _instruction(types.uint64(types.float64), lambda builder, to, value: builder.bitcast(value, to))


def _from_bits(_context: Any, bits: Any) -> tuple[Any, Any]:
    return _instruction(types.float64(types.uint64), lambda builder, to, bits: builder.bitcast(bits, to))


def _fused(_context: Any, first: Any, second: Any, third: Any) -> tuple[Any, Any]:
    def emit(builder: Any, real: Any, *args: Any) -> Any:
        function = builder.module.declare_intrinsic("llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3))
        return builder.call(function, args)

    return _instruction(types.float64(types.float64, types.float64, types.float64), emit)


fused = intrinsic(_fused)
"""`first * second + third`, in one instruction if the processor has it."""
pick = intrinsic(_pick)
"""`first if condition else second`, with no branch. Both have the type of `first`."""
smaller, larger = intrinsic(_smaller), intrinsic(_larger)
"""`min` and `max`, but NaN if either is."""
bits_of, from_bits = intrinsic(_bits_of), intrinsic(_from_bits)
