"""Generates machine code by tracing: Python's operators on a `Value` emit LLVM instructions.

A value is a number or a SIMD vector, so the same Python function gives scalar and vector code. This compiles
a model's own formulas in milliseconds. Names are indices by now, so no user's text gets here.
"""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, registry

from epika.backends.jit.machine import host_machine
from epika.backends.jit.subroutines import register
from epika.compiler.ir.expr import Apply, Const, Expr, fold

_REAL, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
NATIVE_FUNCTION = ir.FunctionType(ir.VoidType(), [_REAL.as_pointer()] * 2)


def _binary(real: str, whole: str, swapped: bool = False) -> Callable[[Value, Any], Value]:
    def emit(self: Value, other: Any) -> Value:
        first, second = _alike(other, self) if swapped else _alike(self, other)
        name = real if first.kind == types.float64 else whole
        return first.like(getattr(self.builder, name)(first.ir, second.ir))

    return emit


def _comparison(symbol: str) -> Callable[[Value, Any], Any]:
    def emit(self: Value, other: Any) -> Value:
        first, second = _alike(self, other)
        real = self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        compare = real if first.kind == types.float64 else self.builder.icmp_signed
        return Value(self.builder, compare(symbol, first.ir, second.ir), types.boolean)

    return emit


class Value:
    """A number, a vector of numbers, or a pointer to floats. `kind` is the numba type of one item."""

    def __init__(self, builder: Any, value: Any, kind: Any) -> None:
        self.builder, self.ir, self.kind = builder, value, kind
        self.lanes: int = getattr(value.type, "count", 1)

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", True)
    __truediv__, __mod__ = _binary("fdiv", ""), _binary("frem", "")
    __and__, __or__, __xor__ = _binary("", "and_"), _binary("", "or_"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")
    __lt__, __le__, __gt__, __ge__ = (_comparison(each) for each in ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return self.like(self.builder.fneg(self.ir))

    def __invert__(self) -> Value:
        return self ^ True

    def __abs__(self) -> Value:
        return call("fabs", self)

    def like(self, other: Any) -> Value:
        """Returns a number or an LLVM value as a value of the same kind."""
        if not isinstance(other, ir.Value):
            number = float(other) if self.kind == types.float64 else int(other)
            other = ir.Constant(self.ir.type, [number] * self.lanes if self.lanes > 1 else number)
        return Value(self.builder, other, self.kind)

    def viewed_as(self, kind: Any) -> Value:
        item = _REAL if kind == types.float64 else _WORD
        return Value(self.builder, self.builder.bitcast(self.ir, _vector(item, self.lanes)), kind)

    def as_integer(self) -> Value:
        return Value(self.builder, self.builder.fptosi(self.ir, _vector(_WORD, self.lanes)), types.int64)

    def broadcast(self, lanes: int) -> Value:
        if lanes == self.lanes:
            return self
        empty = ir.Constant(_vector(self.ir.type, lanes), None)
        first = self.builder.insert_element(empty, self.ir, _INDEX(0))
        return self.like(self.builder.shuffle_vector(first, empty, ir.Constant(_vector(_INDEX, lanes), None)))

    def at(self, index: Value | int) -> Value:
        """Moves a pointer on."""
        return self.like(
            self.builder.gep(self.ir, [index.ir if isinstance(index, Value) else _WORD(index)], True)
        )

    def load(self, index: Value | int, lanes: int = 1) -> Value:
        pointer = self.builder.bitcast(self.at(index).ir, _vector(_REAL, lanes).as_pointer())
        return self.like(self.builder.load(pointer, align=8))

    def store(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.ir, self.builder.bitcast(self.at(index).ir, value.ir.type.as_pointer()), 8)

    def loop(self, end: Value | int, step: int = 1) -> Iterator[Value]:
        """Emits the body of a `for` statement once, inside a loop over `range(0, end, step)`."""
        last = end.ir if isinstance(end, Value) else _WORD(end)
        with cgutils.for_range_slice(self.builder, _WORD(0), last, _WORD(step)) as (index, _):
            yield Value(self.builder, index, types.int64)

    @contextlib.contextmanager
    def holds(self) -> Iterator[None]:
        """Emits the body of a `with` statement so that it runs only if this scalar is true."""
        with self.builder.if_then(self.ir):
            yield


def _vector(item: Any, lanes: int) -> Any:
    return ir.VectorType(item, lanes) if lanes > 1 else item


def _alike(*items: Any) -> list[Value]:
    """Gives numbers and values one type. An integer value beside a float is converted."""
    values = [each for each in items if isinstance(each, Value)]
    model = max(values, key=lambda each: (each.kind == types.float64, each.lanes))

    def converted(item: Any) -> Value:
        if not isinstance(item, Value):
            return model.like(item)
        if model.kind == types.float64 != item.kind:
            item = model.like(model.builder.sitofp(item.ir, _REAL))
        return item.broadcast(model.lanes)

    return list(map(converted, items))


def call(name: str, *arguments: Any) -> Value:
    """Calls an LLVM intrinsic on floats."""
    first, *_ = values = _alike(*arguments)
    suffix = f"v{first.lanes}f64" if first.lanes > 1 else "f64"
    signature = ir.FunctionType(first.ir.type, [first.ir.type] * len(values))
    function = cgutils.get_or_insert_function(first.builder.module, signature, f"llvm.{name}.{suffix}")
    return first.like(first.builder.call(function, [each.ir for each in values]))


def traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Lets numba's kernels call a function of `Value`s too. An array arrives as a pointer to its floats."""

    def trace(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
        return function(
            *(
                Value(builder, context.make_array(kind)(context, builder, each).data, kind.dtype)
                if isinstance(kind, types.Array)
                else Value(builder, each, kind)
                for kind, each in zip(kinds, arguments, strict=True)
            )
        )

    @functools.cache
    def signature(kinds: tuple[Any, ...]) -> Any:
        context = registry.cpu_target.target_context
        dummy = ir.Function(ir.Module(), ir.FunctionType(_WORD, map(context.get_value_type, kinds)), "typing")
        result = trace(context, ir.IRBuilder(dummy.append_basic_block()), kinds, dummy.args)
        if isinstance(result, tuple):
            return types.Tuple([each.kind for each in result])(*kinds)
        return (types.none if result is None else result.kind)(*kinds)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = trace(context, builder, signature.args, arguments)
        if isinstance(result, tuple):
            return context.make_tuple(builder, signature.return_type, [each.ir for each in result])
        return context.get_dummy_value() if result is None else result.ir

    register(function, signature, lower)
    return function


@traced
def pick(condition: Value, first: Any, second: Any) -> Value:
    """Returns `first if condition else second`, with no branch."""
    if not isinstance(first, Value) and not isinstance(second, Value):
        first = Value(condition.builder, _REAL(first), types.float64).broadcast(condition.lanes)
    first, second = _alike(first, second)
    return first.like(first.builder.select(condition.ir, first.ir, second.ir))


@traced
def smaller(first: Value, second: Value) -> Value:
    """Returns the minimum, or NaN if either is."""
    return pick((first < second) | (first != first), first, second)


@traced
def larger(first: Value, second: Value) -> Value:
    """Returns the maximum, or NaN if either is."""
    return pick((first > second) | (first != first), first, second)


@traced
def fused(first: Any, second: Any, third: Any) -> Value:
    """Returns `first * second + third`, in one instruction if the processor has it."""
    return call("fmuladd", first, second, third)


@traced
def bits_of(value: Value) -> Value:
    return value.viewed_as(types.uint64)


@traced
def from_bits(bits: Value) -> Value:
    return bits.viewed_as(types.float64)


@traced
def ones(bits: Value) -> Value:
    """Counts the bits that are set."""
    return Value(bits.builder, bits.builder.ctpop(bits.ir), types.int64)


@traced
def call_native(address: Value, first: Value, second: Value) -> None:
    """Calls a `NativeFunction`."""
    address.builder.call(
        address.builder.inttoptr(address.ir, NATIVE_FUNCTION.as_pointer()), [first.ir, second.ir]
    )


_OPERATIONS: dict[str, Callable[..., Value]] = {
    **{name: getattr(operator, name) for name in ("sub", "mul", "mod", "neg", "abs")},
    **{name: functools.partial(call, name) for name in ("pow", "exp", "log", "sqrt", "sin", "cos", "tan")},
    **{name: functools.partial(call, name) for name in ("log10", "floor", "ceil", "trunc")},
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "div": operator.truediv,
    "min": smaller,
    "max": larger,
    "lt": lambda a, b: pick(a < b, 1.0, 0.0),
    "le": lambda a, b: pick(a <= b, 1.0, 0.0),
    "eq": lambda a, b: pick(a == b, 1.0, 0.0),
    "not": lambda a: pick(a == 0, 1.0, 0.0),
    "and": lambda a, b: pick((a != 0) & (b != 0), 1.0, 0.0),
    "or": lambda a, b: pick((a != 0) | (b != 0), 1.0, 0.0),
    "if": lambda test, a, b: pick(test != 0, a, b),
    "gate": lambda matches, rate: pick(matches > 0, matches * rate, 0.0),
    "valid": lambda rate, margin=None: pick(
        (rate >= (0 if margin is None else -margin)) & (rate < math.inf),
        rate if margin is None else pick(rate > 0, rate, 0.0),
        math.nan,
    ),
}


def expression_emitter(leaf: Callable[[Expr], Value], example: Value) -> Callable[[Expr], Value]:
    """Returns a function that emits expressions, each distinct node once, with the type of `example`."""
    known: dict[Expr, Value] = {}

    def visit(node: Expr, args: list[Value]) -> Value:
        if isinstance(node, Apply):
            return _OPERATIONS[node.op](*args)
        return example.like(node.value) if isinstance(node, Const) else leaf(node)

    return lambda root: fold(root, visit, known)


def vector_lanes() -> int:
    """Returns how many floats fill two NEON registers, or one of AVX2 or AVX-512."""
    return 8 if "+avx512f" in registry.cpu_target.target_context.codegen()._tm_features else 4


class NativeFunction:
    """The machine code of a traced function of two pointers to floats. It lasts as long as this object."""

    def __init__(self, body: Callable[[Value, Value], None]) -> None:
        function = ir.Function(ir.Module(), NATIVE_FUNCTION, "generated")
        builder = ir.IRBuilder(function.append_basic_block())
        body(*(Value(builder, each, types.float64) for each in function.args))
        builder.ret_void()
        machine = host_machine(2)
        module = llvm.parse_assembly(str(function.module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("generated")
