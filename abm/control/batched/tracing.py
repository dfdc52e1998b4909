"""Numbers that write down whatever is done to them, as vector instructions.

A routine that is run on them once, as plain Python, leaves straight-line code. Its loops, its indexing and its products
with 0 and 1 leave no trace. It must not branch on such a number: it uses `select`, `maximum` and `minimum`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce, wraps
from typing import Any

import numpy as np

from abm.control.batched.vectors import FUSED, function_of, select


def _binary(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """With an array, NumPy applies the operator to each entry."""
    return wraps(method)(lambda self, other: NotImplemented if isinstance(other, np.ndarray) else method(self, other))


@dataclass(frozen=True, eq=False)
class Traced:
    """A vector, or a mask, in the code that the `builder` is writing."""

    builder: Any
    value: Any
    kind: Any  # LLVM's type of the vectors in that code

    def _like(self, value: Any) -> "Traced":
        return Traced(self.builder, value, self.kind)

    def operand(self, x: Any) -> Any:
        """LLVM's value of another traced number, or of a plain one."""
        return x.value if isinstance(x, Traced) else self.kind([float(x)] * self.kind.count)

    def _made(self, instruction: Callable[..., Any], *operands: Any, **options: Any) -> "Traced":
        return self._like(instruction(*map(self.operand, operands), **options))

    def _compared(self, relation: str, other: Any) -> "Traced":
        return self._like(self.builder.fcmp_ordered(relation, self.value, self.operand(other)))

    @_binary
    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self._made(self.builder.fadd, self, other, flags=FUSED)

    @_binary
    def __mul__(self, other: Any) -> Any:
        if other in (0, 1):
            return self if other else 0.0
        return self._made(self.builder.fmul, self, other, flags=FUSED)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Traced":
        return self._made(self.builder.fneg, self)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    @_binary
    def __truediv__(self, other: Any) -> Any:
        return self._made(self.builder.fdiv, self, other)

    @_binary
    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self._made(self.builder.fdiv, other, self)

    def __abs__(self) -> "Traced":
        return self._like(function_of("fabs")(self.builder, self.value))

    def sqrt(self) -> "Traced":
        return self._like(function_of("sqrt")(self.builder, self.value))

    def isnan(self) -> "Traced":
        return self._like(self.builder.fcmp_unordered("uno", self.value, self.value))

    def __gt__(self, other: Any) -> "Traced":
        return self._compared(">", other)

    def __lt__(self, other: Any) -> "Traced":
        return self._compared("<", other)

    def __le__(self, other: Any) -> "Traced":
        return self._compared("<=", other)

    def __or__(self, other: "Traced") -> "Traced":
        return self._made(self.builder.or_, self, other)

    def __bool__(self) -> bool:
        raise TypeError("a traced routine cannot branch on a vector")

    def select(self, chosen: Any, other: Any) -> "Traced":
        return self._made(self.builder.select, self, chosen, other)


def maximum(*numbers: Any) -> Any:
    """Like Python's `max`, it passes over a NaN unless that comes first."""
    return reduce(lambda x, y: select(y > x, y, x), numbers)


def minimum(*numbers: Any) -> Any:
    return reduce(lambda x, y: select(y < x, y, x), numbers)
