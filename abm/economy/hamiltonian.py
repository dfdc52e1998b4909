"""The Hamiltonian of an economy, its maximiser and its derivatives, over NumPy arrays.

Everything is NaN at a point that is outside the formulas' domain, or where h has no maximum.
"""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from abm.economy.derivation import Derivation
from abm.economy.formulas import Formulas
from abm.economy.formulas import t as time
from abm.economy.pointwise import SEARCH_STEPS, STARTS, clip, newton_step
from abm.economy.source import HEADER

Array = np.ndarray
Constants = Sequence[Any]  # as `Derivation` lists them: each a number, or an array by point

_DERIVING = threading.Lock()
_MOST_TRIES = 1000  # pairs of a point and a start, which cost little more together than one does alone


class Controls(NamedTuple):
    """The maximiser of h, and the matrix W of `newton_step` that gives its derivatives."""

    c: Array
    i: Array
    w_cc: Array
    w_ci: Array
    w_ii: Array


def select(constants: Constants, index: Any) -> Constants:
    """The constants at some of the points."""
    return [x[index] if getattr(x, "ndim", 0) else x for x in constants]


class Hamiltonian:
    """The functions of an economy's `Derivation`, each derived when first used. States `y` are (a, k, q_a, q_k)."""

    def __init__(self, formulas: Formulas, endless: bool) -> None:
        self.formulas, self.endless, self.derivation = formulas, endless, Derivation(formulas, endless)
        self._sources: dict[str, str] = {}
        self._functions: dict[str, Any] = {}
        exec(HEADER, self._functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return hamiltonian, (self.formulas, self.endless)

    @property
    def has_time(self) -> bool:
        """Whether anything but the market's own paths changes with time."""
        formulas = self.derivation.h, *self.derivation.markets, self.formulas.price
        return bool(self.formulas.series_names) or any(x is not None and x.has(time) for x in formulas)

    def source(self, *names: str) -> str:
        """A module that defines these functions."""
        with _DERIVING:
            for name in {*names} - self._sources.keys():
                self._sources[name] = self.derivation.source(name)
        return "\n\n".join([HEADER, *(self._sources[name] for name in names)])

    def function(self, name: str) -> Callable[..., tuple]:
        if name not in self._functions:
            exec(compile(self.source(name), "<economy>", "exec"), self._functions)  # no user's name is in this text
        return self._functions[name]

    def evaluate(self, name: str, *arguments: Any) -> Array:
        """Call a derived function, and stack its results along a new first axis."""
        with np.errstate(all="ignore"):
            values = self.function(name)(*arguments)
        stacked = np.empty((len(values), *np.shape(arguments[0])))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked

    @np.errstate(all="ignore")
    def interior(self, a: Array, k: Array, p: Any, t: Any, x: Constants, of: str = "slopes") -> tuple[Array, Array]:
        """Some controls within the bounds at which u and y are defined, concave there if possible; or NaN.

        With `of="utility"`, income does not count.
        """
        c, i = np.full((2, len(a)), np.nan)
        size, points = 1 + _MOST_TRIES // (len(a) + 1), np.arange(len(a))
        for need_concave in (True, False) if of == "slopes" else (False,):
            for first in range(0, len(STARTS), size):
                start_c, start_i = np.transpose(STARTS[first : first + size])[..., None]
                own_a, try_c, try_i = np.broadcast_arrays(a, clip(start_c, x[1], x[2]), clip(start_i, x[3], x[4]))
                if of == "slopes":
                    slopes = self.evaluate("slopes", own_a, k, try_c, try_i, 1.0, p, t, x)
                else:
                    slopes = self.evaluate(of, own_a, k, try_c, try_i, t, x)[:1]
                found = np.isnan(c) & np.isfinite(slopes).all(0)
                if need_concave:
                    found &= (slopes[2] <= 0) & (slopes[4] <= 0) & (slopes[2] * slopes[4] >= slopes[3] ** 2)
                best = found.argmax(0), points
                c, i = np.where(found[best], try_c[best], c), np.where(found[best], try_i[best], i)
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
        slopes = self.function("slopes")

        def step(c: Array, i: Array) -> tuple[Array, ...]:
            return newton_step(c, i, q_a, q_k, p, slopes(a, k, c, i, q_a, p, t, x), bounds)

        hopeless = np.isinf(c + i) | np.isinf(c) | np.isinf(i) | np.isnan(a + k + q_a + q_k)
        if near is not None:
            c, i = np.where(np.isnan(c), near.c, c), np.where(np.isnan(i), near.i, i)
        model = step(c, i)
        if not (model[4] | hopeless).all():
            if (lost := np.isnan(model[2]) & ~hopeless).any():
                start = np.full((2, len(a)), np.nan)
                own_p, own_t, *own_x = select([p, t, *x], lost)
                start[:, lost] = self.interior(a[lost], k[lost], own_p, own_t, own_x)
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
def hamiltonian(formulas: Formulas, endless: bool) -> Hamiltonian:
    """The Hamiltonian of these formulas, derived once."""
    return Hamiltonian(formulas, endless)
