"""SymPy formulas as NumPy arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

_EXACT_INTEGERS = 2**53  # NumPy takes a larger Python integer for an object.


def evaluate(formulas: Sequence[sympy.Expr], values: Mapping[sympy.Symbol, Any]) -> np.ndarray:
    """The formulas along a new first axis, each in the shape of all the values, with NaN or inf where it has none."""
    symbols, function = _compiled(tuple(formulas))
    stacked = np.empty((len(formulas), *np.broadcast_shapes(*map(np.shape, values.values()))))
    with np.errstate(all="ignore"):
        for row, value in enumerate(function(*(np.asarray(values[symbol], float) for symbol in symbols))):
            stacked[row] = value
    return stacked


@lru_cache(maxsize=256)
def _compiled(formulas: tuple[sympy.Expr, ...]) -> tuple[list[sympy.Symbol], Callable[..., list[np.ndarray]]]:
    whole = sympy.Tuple(*formulas)
    symbols = sorted(whole.free_symbols, key=str)
    huge = {x: sympy.Float(x, 17) for x in whole.atoms(sympy.Integer) if abs(x) > _EXACT_INTEGERS}
    return symbols, sympy.lambdify(symbols, [x.xreplace(huge) for x in formulas], [np], docstring_limit=0)
