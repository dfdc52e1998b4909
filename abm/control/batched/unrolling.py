"""Compile traced routines on small arrays of vectors, for one pattern of zeros in those arrays.

A routine takes a namespace that has the arrays by name, and its only result is what it leaves there. Its intermediate
results stay in registers. `tracing.py` says what it may do.
"""

from collections.abc import Callable, Mapping, Sequence
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abm.control.batched import cache
from abm.control.batched.linking import ARITHMETIC
from abm.control.batched.tracing import Traced
from abm.control.batched.vectors import ALIGNMENT, WIDTH


def _has_wide_registers() -> bool:
    try:
        return bool(llvmlite.binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every platform
        return False


# Short routines are quickest on whole vectors. Long ones would spill most of their values, unless each fits a register.
REGISTER = WIDTH if _has_wide_registers() else WIDTH // 2
Routine = Callable[[Any], None]
body: Any = None  # each set of routines compiles a copy of `run` in which this writes out their instructions


def run(task: int, first: int, stop: int, table: Any) -> None:
    body(task, first, stop, table)


class Argument(NamedTuple):
    """An array. If it `has_rows`, a routine is applied to one row after another, and sees only that."""

    pattern: np.ndarray  # of what the routine sees: true where an entry can be other than zero
    has_rows: bool = False


def unrolled(stem: str, routines: Sequence[Routine], arguments: Mapping[str, Argument], lanes: int = WIDTH) -> int:
    """The address for `call_unrolled`, of code that takes so many lanes at a time.

    The `stem` must tell these routines apart from all others.
    """
    name = "unrolled_" + cache.digest(str([stem, *(x.pattern.tolist() for x in arguments.values())]))

    def instructions(context: Any, task: Any, first: Any, stop: Any, table: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            table = builder.bitcast(given[-1], ir.VectorType(ir.DoubleType(), lanes).as_pointer().as_pointer())
            for number, routine in enumerate(routines):
                with builder.if_then(builder.icmp_signed("==", given[0], given[0].type(number))):
                    _loop(builder, routine, arguments, table, given[1], given[2], WIDTH // lanes)
            return context.get_dummy_value()

        return types.void(task, first, stop, table), write

    def build(cached: bool) -> Any:
        own = FunctionType(run.__code__, run.__globals__ | {"body": intrinsic(instructions)})
        own.__qualname__ = name
        signature = types.void(types.intp, types.intp, types.intp, types.voidptr)
        return numba.cfunc(signature, cache=cached, **ARITHMETIC)(own)

    return cache.compiled(name, build).address


def _loop(
    builder: Any, routine: Routine, arguments: Mapping[str, Argument], table: Any, first: Any, stop: Any, parts: int
) -> None:
    """Over the rows, and over the parts of a vector.

    Each turn loads every entry, runs the routine, and stores what it has changed. Unused loads are dropped later.
    """
    whole = first.type
    starts = [builder.load(builder.gep(table, [whole(n)])) for n in range(len(arguments))]
    with (
        cgutils.for_range_slice(builder, first, stop, whole(1)) as (row, _),
        cgutils.for_range(builder, whole(parts)) as part,
    ):
        arrays = SimpleNamespace()
        entries = []
        for start, (name, (pattern, has_rows)) in zip(starts, arguments.items()):
            offset = builder.add(builder.mul(row, whole(has_rows * parts * pattern.size)), part.index)
            own = builder.gep(start, [offset], inbounds=True)
            values = np.full(pattern.shape, 0.0, dtype=object)
            for n in np.flatnonzero(pattern).tolist():
                place = builder.gep(own, [whole(parts * n)], inbounds=True)
                loaded = builder.load(place, align=ALIGNMENT)
                values.flat[n] = Traced(builder, loaded, loaded.type)
                entries.append((name, n, place, values.flat[n]))
            setattr(arrays, name, values[()])
        routine(arrays)
        for name, n, place, former in entries:
            if (value := np.ravel(getattr(arrays, name))[n]) is not former:
                builder.store(former.operand(value), place, align=ALIGNMENT)


@intrinsic
def call_unrolled(context: Any, address: Any, task: Any, first: Any, stop: Any, arrays: Any) -> Any:
    """From a kernel: have a routine work on these rows. The `arrays` are the arguments in order, in nested tuples."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def starts(kind: Any, value: Any) -> list[Any]:
            if not isinstance(kind, types.BaseTuple):
                return [builder.extract_value(value, 0)]
            return [x for n, part in enumerate(kind) for x in starts(part, builder.extract_value(value, n))]

        table = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, starts(arrays, given[-1])))
        operands = [*given[1:-1], table]
        kind = ir.FunctionType(ir.VoidType(), [x.type for x in operands])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), operands)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.intp, types.intp, arrays), build
