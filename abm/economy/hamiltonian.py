"""The Hamiltonian of an economy, its maximiser and its derivatives, over NumPy arrays.

Everything is NaN at a point that is outside the formulas' domain, or where h has no maximum.
"""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from abm.economy import maximiser
from abm.economy.derivation import Derivation
from abm.economy.formulas import Formulas
from abm.economy.formulas import t as time
from abm.economy.maximiser import Controls
from abm.economy.pointwise import FLAT, clip
from abm.economy.source import HEADER

Array = np.ndarray
Constants = Sequence[Any]  # as `Derivation` lists them: each a number, or an array by point

_DERIVING = threading.Lock()
_MOST_TRIES = 1000  # pairs of a point and a start, which cost little more together than one does alone


def select(constants: Constants, index: Any) -> Constants:
    """The constants at some of the points."""
    return [x[index] if getattr(x, "ndim", 0) else x for x in constants]


class Hamiltonian:
    """The functions of an economy's `Derivation`, each derived when first used."""

    def __init__(self, formulas: Formulas, endless: bool) -> None:
        self.formulas = formulas
        self.variables = formulas.variables
        self.endless = endless
        self.derivation = Derivation(formulas, endless)
        self._sources: dict[str, str] = {}
        self._functions: dict[str, Any] = {}
        exec(HEADER, self._functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return hamiltonian, (self.formulas, self.endless)

    @property
    def has_time(self) -> bool:
        """Whether anything but the market's own paths changes with time."""
        formulas = self.derivation.h, *self.derivation.markets, *self.derivation.constraints, self.formulas.price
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
            return self._stacked(name, *arguments)

    def _stacked(self, name: str, *arguments: Any) -> Array:
        values = self.function(name)(*arguments)
        stacked = np.empty((len(values), *np.shape(arguments[0])))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked

    def control_bounds(self, x: Constants) -> Array:
        """Rows (low, high) by control."""
        return np.array(x[1 : self.derivation.first_parameter], dtype=float).reshape(-1, 2)

    def interior(self, *arguments: Any, of: str = "slopes") -> Array:
        """At (*holdings, p, t, x), by control and point: some controls within the bounds at which h is defined; or NaN.

        They make h concave in the controls if possible. With `of="utility"`, only u need be defined.
        """
        count = len(self.variables.holdings)
        holdings = arguments[:count]
        p, t, x, *rest = arguments[count:]
        return self._interior([*holdings, *[1.0] * count], p, t, x, rest[0] if rest else of)

    @np.errstate(all="ignore")
    def _interior(self, states: Sequence[Any], p: Any, t: Any, x: Constants, of: str = "slopes") -> Array:
        holdings = states[: len(self.variables.holdings)]
        count = len(self.variables.controls)
        points = len(states[0])
        low, high = self.control_bounds(x).T[..., None]
        starts = maximiser.starts(self.variables, low, high)
        at_once = 1 + _MOST_TRIES // (points + 1)
        controls = np.full((count, points), np.nan)
        for needs_concave in (True, False) if of == "slopes" else (False,):
            for first in range(0, starts.shape[1], at_once):
                trial = starts[:, first : first + at_once]
                a, *spread = np.broadcast_arrays(states[0], *trial[..., None])
                if of == "slopes":
                    values = self.evaluate("control_slopes", a, *states[1:], *spread, p, t, x)
                else:
                    values = self.evaluate("payoff", a, *holdings[1:], *spread, p, t, x)[:1]
                found = np.isnan(controls[0]) & np.isfinite(values).all(0)
                if needs_concave:
                    found &= ~curves_upwards(maximiser.symmetric(values[2 * count :]), slack=0.0)
                controls = np.where(found.any(0), trial[:, found.argmax(0)], controls)
                if not np.isnan(controls).any():
                    return controls
        return controls

    @np.errstate(all="ignore")
    def maximise(self, y: Array, p: Array, t: Array, x: Constants, near: Controls | None = None) -> Controls:
        """The controls that maximise h at the rows `y`: the closed form where it checks, else a search from `near`."""
        states = tuple(y.T)
        count = len(self.variables.controls)
        low, high = self.control_bounds(x).T[..., None]
        closed = self._stacked("closed_form", *states, p, t, x)
        controls = clip(closed[:count], low, high)
        is_on_kink = closed[count:]
        if is_on_kink.any():
            low = np.where(is_on_kink, controls, low)
            high = np.where(is_on_kink, controls, high)

        def step(controls: Array) -> maximiser.Model:
            slopes = self._stacked("control_slopes", *states, *controls, p, t, x)
            return maximiser.newton_step(controls, slopes, low, high, self.derivation.is_separable)

        hopeless = np.isinf(controls).any(0) | np.isnan(y.sum(1))
        if near is not None and np.isnan(controls).any():
            controls = np.where(np.isnan(controls), near.values, controls)
        model = step(controls)
        if not (model.is_settled | hopeless).all():
            lost = np.isnan(model.best).any(0) & ~hopeless
            if lost.any():
                own_p, own_t, *own_x = select([p, t, *x], lost)
                controls[:, lost] = self._interior(y[lost].T, own_p, own_t, own_x)
                controls = clip(controls, low, high)
                model = step(controls)
            model = maximiser.search(step, controls, model, hopeless)
        best = np.where(model.is_settled & ~hopeless, model.best, np.nan)
        return Controls(*best, *model.weights)


@np.errstate(all="ignore")
def curves_upwards(hessians: Array, slack: Any) -> Array:
    """Which have, by their pivots, an eigenvalue above `slack`. Rows and columns are the first two axes."""
    is_negative = np.ones(hessians.shape[2:], dtype=bool)
    while len(hessians):
        pivot = hessians[0, 0] - slack - FLAT
        is_negative &= pivot < 0
        hessians = hessians[1:, 1:] - hessians[1:, :1] * (hessians[:1, 1:] / pivot)
    return ~is_negative


@lru_cache(maxsize=32)
def hamiltonian(formulas: Formulas, endless: bool) -> Hamiltonian:
    """The Hamiltonian of these formulas, derived once."""
    return Hamiltonian(formulas, endless)
