"""The Hamiltonian of an economy, its maximiser and its derivatives, over NumPy arrays.

Everything is NaN at a point that is outside the formulas' domain, or where h has no maximum.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from abm.economy.derivation import derive
from abm.economy.formulas import Formulas
from abm.economy.formulas import t as time
from abm.economy.pointwise import SEARCH_STEPS, STARTS, clip, newton_step

Array = np.ndarray
Constants = Sequence[Any]  # ρ, the bounds and the parameters: each a number, or an array by point


class Controls(NamedTuple):
    """The maximiser of h, and the matrix W of `newton_step` that gives its derivatives."""

    c: Array
    i: Array
    w_cc: Array
    w_ci: Array
    w_ii: Array


def select(constants: Constants, index: Any) -> Constants:
    """The constants at some of the points."""
    return [x[index] if x.ndim else x for x in constants]


class Hamiltonian:
    """The functions that `derive` writes for an economy. States `y` have rows (a, k, q_a, q_k)."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.source = formulas, derive(formulas)
        self.has_time = any(
            formula.has(time)
            for formula in (
                formulas.utility,
                formulas.consumer_output,
                formulas.capital_output,
                formulas.depreciation,
            )
        )
        self._functions: dict[str, Callable[..., tuple]] = {}
        exec(compile(self.source, "<economy>", "exec"), self._functions)  # our own text: no user's name is in it

    def __reduce__(self) -> tuple[Any, ...]:
        return hamiltonian, (self.formulas,)

    def evaluate(self, name: str, *arguments: Any) -> Array:
        """Call a derived function, and stack its results along a new first axis."""
        with np.errstate(all="ignore"):
            values = self._functions[name](*arguments)
        stacked = np.empty((len(values), *np.shape(arguments[0])))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked

    def field(self, y: Array, p: Array, t: Array, x: Constants, controls: Controls) -> Array:
        """Rows (a', k', q_a', q_k', e)."""
        return self.evaluate("field", *y.T, controls.c, controls.i, p, t, x).T

    def jacobian(self, y: Array, p: Array, t: Array, x: Constants, controls: Controls) -> Array:
        """The 5×5 derivative of `field` by (a, k, q_a, q_k, p) at each point, as the controls adjust."""
        return self.evaluate("jacobian", *y.T, *controls[:2], p, t, *controls[2:], x).T.reshape(-1, 5, 5)

    @np.errstate(all="ignore")
    def interior(self, a: Array, k: Array, t: Array, x: Constants) -> tuple[Array, Array]:
        """Some controls within the bounds at which u is defined, concave there if possible; or NaN."""
        c, i = np.full((2, len(a)), np.nan)
        for need_concave in (True, False):
            for start_c, start_i in STARTS:
                try_c, try_i = clip(start_c, x[1], x[2]), clip(start_i, x[3], x[4])
                slopes = self.evaluate("slopes", a, k, try_c, try_i, t, x)
                found = np.isnan(c) & np.isfinite(slopes).all(0)
                if need_concave:
                    found &= (slopes[2] <= 0) & (slopes[4] <= 0) & (slopes[2] * slopes[4] >= slopes[3] ** 2)
                c, i = np.where(found, try_c, c), np.where(found, try_i, i)
                if not np.isnan(c).any():
                    return c, i
        return c, i

    @np.errstate(all="ignore")
    def maximise(self, y: Array, p: Array, t: Array, x: Constants, near: Controls | None = None) -> Controls:
        """The controls that maximise h: the closed form where it checks, else a search from `near`."""
        a, k, q_a, q_k = y.T
        c, i, corner_c, corner_i = self.evaluate("closed_form", a, k, q_a, q_k, p, t, x)
        c, i, bounds = clip(c, x[1], x[2]), clip(i, x[3], x[4]), list(x[1:5])
        if corner_c.any():
            bounds[:2] = np.where(corner_c, c, bounds[0]), np.where(corner_c, c, bounds[1])
        if corner_i.any():
            bounds[2:] = np.where(corner_i, i, bounds[2]), np.where(corner_i, i, bounds[3])
        slopes = self._functions["slopes"]

        def step(c: Array, i: Array) -> tuple[Array, ...]:
            return newton_step(c, i, q_a, q_k, p, slopes(a, k, c, i, t, x), bounds)

        hopeless = np.isinf(c + i) | np.isinf(c) | np.isinf(i) | np.isnan(a + k + q_a + q_k)
        if near is not None:
            c, i = np.where(np.isnan(c), near.c, c), np.where(np.isnan(i), near.i, i)
        model = step(c, i)
        if not (model[4] | hopeless).all():
            if (lost := np.isnan(model[2]) & ~hopeless).any():
                start = np.full((2, len(a)), np.nan)
                start[:, lost] = self.interior(a[lost], k[lost], np.broadcast_to(t, a.shape)[lost], select(x, lost))
                c, i = np.where(lost, start[0], c), np.where(lost, start[1], i)
                model = step(c, i)
            model = _search(step, c, i, model, hopeless)
        invalid = np.where(model[4] & ~hopeless, 0.0, np.nan)
        return Controls(model[0] + invalid, model[1] + invalid, *model[5:])


def _search(step: Callable[..., tuple], c: Array, i: Array, model: tuple, hopeless: Array) -> tuple:
    """Damped Newton: shorten a step that leaves the domain or goes far past the top of h."""
    hopeless = hopeless | np.isnan(model[2] + model[3])
    length = np.ones_like(c)
    for _ in range(SEARCH_STEPS):
        if (model[4] | hopeless).all():
            break
        d_c, d_i = model[0] - c, model[1] - i
        reach = np.minimum(1.0, 100 * (1 + np.abs(c) + np.abs(i)) / (np.abs(d_c) + np.abs(d_i)))
        try_c, try_i = c + length * reach * d_c, i + length * reach * d_i
        trial = step(try_c, try_i)
        good = (trial[2] + 0.5 * model[2]) * d_c + (trial[3] + 0.5 * model[3]) * d_i >= 0
        good |= trial[4]
        if good.all():
            c, i, model, length = try_c, try_i, trial, np.ones_like(c)
            continue
        c, i = np.where(good, try_c, c), np.where(good, try_i, i)
        model = tuple(np.where(good, new, old) for new, old in zip(trial, model))
        length = np.where(good, 1.0, length / 3)
        hopeless |= length < 1e-20
    return model


@lru_cache(maxsize=32)
def hamiltonian(formulas: Formulas) -> Hamiltonian:
    """The Hamiltonian of these formulas, derived once."""
    return Hamiltonian(formulas)
