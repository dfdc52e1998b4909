"""Pointers, rows and 2×2 algebra for the kernels. A state, like a 2×2 matrix, is a tuple of four."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, overload, register_jitable

from abm.control.batched.layout import LANES
from abm.control.pontryagin import linear
from abm.economy import pointwise

Pointer = Any
Four = tuple[float, float, float, float]
Two = tuple[float, float]

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,  # kernels allocate nothing, and counting references would double the time to compile
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
routine = register_jitable(**OPTIONS)
inlined = register_jitable(forceinline=True, **OPTIONS)  # a loop vectorises only if it calls nothing
spliced = njit(inline="always")  # for a single caller; a routine is optimised again in each routine above it

for _shared in (pointwise.newton_step, pointwise.finite, linear.hermite, linear.hermite_rise, linear.scales):
    inlined(_shared)


@overload(pointwise.where, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _where(condition: Any, x: Any, y: Any) -> Any:
    return lambda condition, x, y: x if condition else y


@overload(pointwise.clip, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _clip(value: Any, low: Any, high: Any) -> Any:
    """Two instructions, where NumPy's rules for NaN take eight."""

    def clip(value: float, low: float, high: float) -> float:
        value = low if value < low else value
        return high if value > high else value

    return clip


@inlined
def pointer(array: Any) -> Pointer:
    """The address of an array's first number."""
    return array.data


@intrinsic
def shift(context: Any, start: Any, count: Any) -> Any:
    """The pointer `count` numbers further on."""
    return start(start, types.intp), lambda _, builder, __, given: builder.gep(given[0], [given[1]], inbounds=True)


@intrinsic
def lane_count(context: Any) -> Any:
    """`LANES`, hidden from the optimiser, which would otherwise unroll a short loop instead of vectorising it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = context.get_constant(types.intp, LANES)
        return builder.asm(ir.FunctionType(count.type, [count.type]), "", "=r,0", [count], False)

    return types.intp(), build


@intrinsic
def perform(context: Any, economy: Any, task: Any, work: Any) -> Any:
    """Call an economy's function by its address, so that the kernels need no recompiling for a new economy."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arguments[1].type, arguments[2].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, work), build


@intrinsic
def get(context: Any, lane: Any, row: Any) -> Any:
    """Four rows of a lane, as a tuple."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.load(place) for place in _rows(builder, arguments, 4)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 4)(lane, types.intp), build


@intrinsic
def put(context: Any, lane: Any, row: Any, values: Any) -> Any:
    """Write a tuple to successive rows of a lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for n, place in enumerate(_rows(builder, arguments, len(values))):
            builder.store(builder.extract_value(arguments[2], n), place)
        return context.get_dummy_value()

    return types.void(lane, types.intp, types.UniTuple(types.float64, len(values))), build


def _rows(builder: Any, arguments: Any, count: int) -> list[Any]:
    lane, row = arguments[:2]
    return [builder.gep(lane, [builder.add(row, row.type(n * LANES))], inbounds=True) for n in range(count)]


@inlined
def copy(source: Pointer, target: Pointer, rows: int) -> None:
    for n in range(rows * LANES):
        target[n] = source[n]


@inlined
def plus(x: Four, factor: float, y: Four) -> Four:
    return x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2], x[3] + factor * y[3]


@inlined
def times(x: Four, y: Four) -> Four:
    """Entry by entry."""
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@inlined
def dot(x: Four, y: Four) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@inlined
def larger(x: float, y: float) -> float:
    """NaN if either is."""
    return x if (x > y) | (x != x) else y


@inlined
def largest(x: Four) -> float:
    return larger(larger(abs(x[0]), abs(x[1])), larger(abs(x[2]), abs(x[3])))


@inlined
def product(m: Four, n: Four) -> Four:
    return (
        m[0] * n[0] + m[1] * n[2],
        m[0] * n[1] + m[1] * n[3],
        m[2] * n[0] + m[3] * n[2],
        m[2] * n[1] + m[3] * n[3],
    )


@inlined
def affine(m: Four, x: Two, offset: Two) -> Two:
    return m[0] * x[0] + m[1] * x[1] + offset[0], m[2] * x[0] + m[3] * x[1] + offset[1]


@inlined
def minus_inverse(m: Four) -> Four:
    over = 1.0 / (m[0] * m[3] - m[1] * m[2])
    return -m[3] * over, m[1] * over, m[2] * over, -m[0] * over
