"""NumPy's `exp`, `log` and `power` in plain arithmetic. A loop that calls the C library's cannot be vectorised.

The first two are right to a few units in the last place, and `power` to that many times the size of its logarithm.
"""

from math import factorial, inf, nan
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from abm.control.batched.lanes import inlined

_LN2, _LN2_HEAD, _LN2_TAIL = 0.6931471805599453, 0.6931471803691238, 1.9082149292705877e-10  # n * head is exact
_ROUNDER = 1.5 * 2.0**52  # a sum with it is a whole number, which its last bits hold
_ROOT_HALF, _ONE, _WHOLE = np.array([0.5**0.5, 1.0, _ROUNDER]).view(np.int64).tolist()
_EXP_SERIES = tuple(1 / factorial(n) for n in range(14))
_ATANH_SERIES = tuple(1 / (2 * n + 1) for n in range(10))


@intrinsic
def _recast(context: Any, number: Any) -> Any:
    """The integer with the bits of a float, or the reverse."""
    other = types.int64 if number == types.float64 else types.float64
    return other(number), lambda context, builder, _, given: builder.bitcast(given[0], context.get_value_type(other))


@intrinsic
def _polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """With rising powers. Terms are joined in pairs, by Estrin's scheme, so that few wait for each other."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, x = [builder.extract_value(arguments[0], n) for n in range(len(coefficients))], arguments[1]
        while len(terms) > 1:
            odd = [builder.fmul(term, x, flags=["contract"]) for term in terms[1::2]]
            terms = [builder.fadd(*pair, flags=["contract"]) for pair in zip(terms[::2], odd)] + terms[2 * len(odd) :]
            x = builder.fmul(x, x)
        return terms[0]

    return types.float64(coefficients, types.float64), build


@inlined
def exp(x: float) -> float:
    """2ⁿ exp(r) for a small r. 2ⁿ comes in two factors, each of which is in range."""
    x = -750.0 if x < -750.0 else 750.0 if x > 750.0 else x
    n = np.rint(x * (1 / _LN2))
    half, small = np.rint(0.5 * n), _polynomial(_EXP_SERIES, x - n * _LN2_HEAD - n * _LN2_TAIL)
    return (
        small * _recast((_recast(half + _ROUNDER) << 52) + _ONE) * _recast((_recast(n - half + _ROUNDER) << 52) + _ONE)
    )


@inlined
def log(x: float) -> float:
    """n log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2ⁿ m and m is within a factor √2 of 1."""
    is_tiny = x < 1e-300
    bits = _recast(x * (2.0**100 if is_tiny else 1.0)) + (_ONE - _ROOT_HALF)
    n = _recast((bits >> 52 & 0x7FF) + _WHOLE) - (_ROUNDER + (1123.0 if is_tiny else 1023.0))
    m = _recast((bits & 0xFFFFFFFFFFFFF) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    value = n * _LN2 + 2.0 * s * _polynomial(_ATANH_SERIES, s * s)
    return value if (x > 0.0) & (x < inf) else -inf if x == 0.0 else inf if x == inf else nan


@inlined
def power(x: float, y: float) -> float:
    size = exp(0.0 if (y == 0.0) | (abs(x) == 1.0) else y * log(abs(x)))
    if_negative = nan if np.rint(y) != y else 1.0 if np.rint(0.5 * y) == 0.5 * y else -1.0
    return size * (if_negative if x < 0.0 else 1.0)
