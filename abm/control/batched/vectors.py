"""A number for each of `WIDTH` players, as one value that kernels add, multiply and compare.

Code that is written for a single number then runs in vector instructions. It cannot branch on a vector: it uses
`select` instead, or asks `anywhere`.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8
ALIGNMENT = 8  # bytes: NumPy promises no more, even for a vector
_CACHE_LINE = 64  # bytes
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
FUSED = ["contract"]  # a product and a sum may become one instruction


class Vectors(np.ndarray):
    """An array whose last axis, of length `WIDTH`, kernels see as one value."""

    if TYPE_CHECKING:  # NumPy's own hints forget the class

        def __getitem__(self, index: Any) -> Any: ...


def vectors(*shape: int) -> Vectors:
    """Zeros, each vector of which fills a cache line."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.__array_interface__["data"][0] % _CACHE_LINE // 8
    return memory[first : first + size].reshape(*shape, WIDTH).view(Vectors)


class _Vector(types.Type):
    """`WIDTH` doubles."""


class _Mask(types.Type):
    """The result of comparing two vectors."""


VECTOR = _Vector("vector")
_MASK = _Mask("mask")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@lower_cast(types.Number, _Vector)
def _spread(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, DOUBLES(None), ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(functions: tuple[Any, ...], operands: list[Any], result: Any, build: Callable[..., Any]) -> None:
    """Let the functions take these types. A plain number among vectors is spread over all lanes."""

    class Template(AbstractTemplate):
        def generic(self, given: Any, _: Any) -> Any:
            return signature(result, *operands) if len(given) == len(operands) and operands[0] in given else None

    for function in functions:
        infer_global(function)(Template)
        lower_builtin(function, *map(type, operands))(lambda _, builder, __, values: build(builder, *values))


def function_of(name: str) -> Callable[..., Any]:
    """What writes a call of this function of LLVM's."""

    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(x.type, [x.type])
        full_name = f"llvm.{name}.v{x.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])

    return build


_ONE, _TWO = [VECTOR], [VECTOR, VECTOR]
_define((operator.add, operator.iadd), _TWO, VECTOR, lambda builder, x, y: builder.fadd(x, y, flags=FUSED))
_define((operator.sub, operator.isub), _TWO, VECTOR, lambda builder, x, y: builder.fsub(x, y, flags=FUSED))
_define((operator.mul, operator.imul), _TWO, VECTOR, lambda builder, x, y: builder.fmul(x, y, flags=FUSED))
_define((operator.truediv, operator.itruediv), _TWO, VECTOR, lambda builder, x, y: builder.fdiv(x, y))
_define((operator.neg,), _ONE, VECTOR, lambda builder, x: builder.fneg(x))
_define((abs,), _ONE, VECTOR, function_of("fabs"))
_define((math.sqrt,), _ONE, VECTOR, function_of("sqrt"))
_define((operator.lt,), _TWO, _MASK, lambda builder, x, y: builder.fcmp_ordered("<", x, y))
_define((operator.le,), _TWO, _MASK, lambda builder, x, y: builder.fcmp_ordered("<=", x, y))
_define((operator.gt,), _TWO, _MASK, lambda builder, x, y: builder.fcmp_ordered(">", x, y))
_define((math.isnan,), _ONE, _MASK, lambda builder, x: builder.fcmp_unordered("uno", x, x))
_define((operator.and_,), [_MASK, _MASK], _MASK, lambda builder, x, y: builder.and_(x, y))


def spread(number: Any) -> Any:
    """The same number in every lane. A variable that is to hold vectors must start as one."""
    return number


def select(mask: Any, chosen: Any, other: Any) -> Any:
    """In each lane, `chosen if mask else other`. Plain Python runs this only while a routine is being traced."""
    if isinstance(mask, bool | np.bool_):
        return chosen if mask else other
    return mask.select(chosen, other)


type_callable(spread)(lambda _: lambda number: VECTOR)
lower_builtin(spread, types.Number)(lambda context, builder, call, x: _spread(context, builder, *call.args, VECTOR, *x))
_define((select,), [_MASK, VECTOR, VECTOR], VECTOR, lambda builder, *given: builder.select(*given))


@intrinsic
def anywhere(context: Any, mask: Any) -> Any:
    """Whether the mask is true in some lane."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.bitcast(given[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_MASK), build


@intrinsic
def scatter(context: Any, start: Any, values: Any) -> Any:
    """Write a tuple of numbers to one lane of successive vectors, of which the first is at the pointer `start`."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        for n in range(len(values)):
            place = builder.gep(given[0], [context.get_constant(types.intp, n * WIDTH)], inbounds=True)
            builder.store(builder.extract_value(given[1], n), place)
        return context.get_dummy_value()

    return types.void(start, types.UniTuple(types.float64, len(values))), build
