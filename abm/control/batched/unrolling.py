"""Turn a routine on small arrays of vectors into straight-line machine code, for one pattern of zeros in them.

The routine is run once as plain Python, on numbers that write down whatever is done to them. Its loops, its indexing
and its products with 0 and 1 thus leave no trace, and its intermediate results stay in registers. It must not branch on
a vector, and its only result is what it writes to the arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abm.control.batched import cache
from abm.control.batched.linking import ARITHMETIC
from abm.control.batched.vectors import ALIGNMENT, FUSED, WIDTH, function_of

# Vectors that are wider than the machine's registers are taken in parts, or else most values would spill to memory.
_LANES = WIDTH if llvmlite.binding.get_host_cpu_features().get("avx512f") else WIDTH // 2
_PARTS = WIDTH // _LANES
_REGISTER = ir.VectorType(ir.DoubleType(), _LANES)

body: Any = None  # each routine compiles a copy of `run` in which this writes out its instructions


def run(table: Any) -> None:
    body(table)


@dataclass(frozen=True, eq=False)
class _Traced:
    """A vector, or a mask, in the code that the `builder` is writing."""

    builder: Any
    value: Any

    def _made(self, instruction: Callable[..., Any], *operands: Any, **options: Any) -> "_Traced":
        return _Traced(self.builder, instruction(*map(_operand, operands), **options))

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self._made(self.builder.fadd, self, other, flags=FUSED)

    def __mul__(self, other: Any) -> Any:
        if other in (0, 1):
            return self if other else 0.0
        return self._made(self.builder.fmul, self, other, flags=FUSED)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "_Traced":
        return self._made(self.builder.fneg, self)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> "_Traced":
        return self._made(self.builder.fdiv, self, other)

    def __rtruediv__(self, other: Any) -> "_Traced":
        return self._made(self.builder.fdiv, other, self)

    def __abs__(self) -> "_Traced":
        return _Traced(self.builder, function_of("fabs")(self.builder, self.value))

    def __gt__(self, other: Any) -> "_Traced":
        return _Traced(self.builder, self.builder.fcmp_ordered(">", self.value, _operand(other)))

    def select(self, chosen: Any, other: Any) -> "_Traced":
        return self._made(self.builder.select, self, chosen, other)


def _operand(x: Any) -> Any:
    return x.value if isinstance(x, _Traced) else _REGISTER([float(x)] * _LANES)


def unrolled(stem: str, routine: Callable[..., None], patterns: list[np.ndarray]) -> int:
    """The address for `call_unrolled` of a routine whose arrays are zero where these `patterns` are false.

    The `stem` must tell the routine apart from others.
    """
    name = f"{stem}_{cache.digest(str([pattern.tolist() for pattern in patterns]))}"

    def instructions(context: Any, table: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            table = builder.bitcast(given[0], _REGISTER.as_pointer().as_pointer())
            with cgutils.for_range(builder, ir.IntType(32)(_PARTS)) as parts:
                _trace(builder, table, parts.index, routine, patterns)
            return context.get_dummy_value()

        return types.void(table), write

    def build(cached: bool) -> Any:
        own = FunctionType(run.__code__, run.__globals__ | {"body": intrinsic(instructions)})
        own.__qualname__ = name
        return numba.cfunc(types.void(types.voidptr), cache=cached, **ARITHMETIC)(own)

    return cache.compiled(name, build).address


def _trace(builder: Any, table: Any, part: Any, routine: Callable[..., None], patterns: list[np.ndarray]) -> None:
    """Load every entry, run the routine, and store the entries that it has changed. Unused loads are dropped later."""

    def entry(start: Any, n: int) -> Any:
        return builder.gep(start, [ir.IntType(32)(n)], inbounds=True)

    def loaded(place: Any, may_be_nonzero: bool) -> Any:
        return _Traced(builder, builder.load(place, align=ALIGNMENT)) if may_be_nonzero else 0.0

    starts = [builder.gep(builder.load(entry(table, n)), [part], inbounds=True) for n in range(len(patterns))]
    places = [[entry(start, _PARTS * n) for n in range(pattern.size)] for start, pattern in zip(starts, patterns)]
    before = [list(map(loaded, own, pattern.flat)) for own, pattern in zip(places, patterns)]
    arrays = [np.array(values, dtype=object).reshape(pattern.shape) for values, pattern in zip(before, patterns)]
    routine(*arrays)
    for own, old, new in zip(places, before, arrays):
        for place, former, value in zip(own, old, new.flat):
            if value is not former:
                builder.store(_operand(value), place, align=ALIGNMENT)


@intrinsic
def call_unrolled(context: Any, address: Any, arrays: Any) -> Any:
    """From a kernel, with a tuple of the arrays."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        starts = [builder.extract_value(given[1], [n, 0]) for n in range(len(arrays))]
        table = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, starts))
        kind = ir.FunctionType(ir.VoidType(), [table.type])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), [table])
        return context.get_dummy_value()

    return types.void(types.intp, arrays), build
