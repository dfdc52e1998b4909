"""An economy's optimality conditions at one point of a path, as compiled code for a vector of players.

With y the holdings and controls, the Lagrangian at a point is H = u + q·f + ω φ, where ω is zero but at the last.
Each corner of the problem has a margin:

    an edge of a formula's domain, such as the c of log(c)     must be positive at every iterate
    a bound or a constraint                                    must not be negative in the end
    a kink, such as the k - 2 of max(k, 2)                     may have either sign

A kink's two branches are blended by a weight. On the kink itself that weight lies between 0 and 1.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from abm.control.batched.lanes import Pointer, shift
from abm.control.batched.linking import economy_function
from abm.control.batched.vectors import WIDTH, scatter
from abm.control.problem import Problem
from abm.economy import corners, source
from abm.economy.branches import ZERO, Switch, domain
from abm.economy.derivation import d, rho
from abm.economy.formulas import held_in, p, parameter, t
from abm.economy.hamiltonian import Hamiltonian

OPTIMALITY, SENSITIVITY = range(2)
economy: Any = None  # each economy compiles a copy of `run` in which this is a module of its own functions

_OMEGA = sympy.Symbol("omega", real=True)


def run(task: int, memory: Pointer) -> None:
    if task == OPTIMALITY:
        for lane in range(WIDTH):
            x = shift(memory, lane)
            scatter(shift(x, economy.FIRST_RESULT * WIDTH), economy.optimality(x))
    else:
        for lane in range(WIDTH):
            x = shift(memory, lane)
            scatter(shift(x, economy.FIRST_RESULT * WIDTH), economy.sensitivity(x))


class Shape(NamedTuple):
    """An economy's sizes, and its compiled `run`."""

    address: int
    holdings: int
    controls: int
    edges: int
    inequalities: int  # the edges, then the bounds and the constraints
    kinks: int
    markets: int
    first_unknown: int  # among the markets' paths
    first_constant: int  # in the memory of `run`
    first_result: int


class Conditions:
    """`run` reads, in this order: y, q, the holdings less their origins, the multipliers, t, ω, the announced paths,
    ρ, the parameters, and the level of each bound. `bounds` lists those as (variable, side).
    """

    def __init__(self, hamiltonian: Hamiltonian, bounds: tuple[tuple[int, int], ...]) -> None:
        self.model = model = hamiltonian.derivation
        self.bounds = bounds
        self.offsets = _symbols("offset", len(model.holdings))
        self.levels = _symbols("level", len(bounds))

        whole = corners.with_powers_inside(model.h + Switch(_OMEGA, _OMEGA * model.phi, ZERO))
        self.tests = corners.kinks(whole)
        self.lagrangian = corners.blended(whole, self.tests)
        self.rates = [corners.blended(corners.with_powers_inside(f), self.tests) for f in model.rates]

        running = corners.edges(model.u, *model.rates, *model.constraints)
        self.edges = running + [Switch(_OMEGA, x, 1) for x in corners.edges(model.phi) if x not in running]
        variables = *self.offsets, *model.controls
        limits = [(1 - 2 * side) * (variables[j] - level) for (j, side), level in zip(bounds, self.levels)]
        self.inequalities = [*self.edges, *limits, *model.constraints]
        self.multipliers = _symbols("nu", len(self.inequalities))
        first = len(self.edges) + len(limits)
        self.constrained = self.lagrangian + sum(nu * g for nu, g in zip(self.multipliers[first:], model.constraints))

    @cached_property
    def shape(self) -> Shape:
        model = self.model
        weights = [x for n in range(len(self.tests)) for x in (corners.weight(n), sympy.Dummy())]
        own = *model.held, *model.costates, *self.offsets, *self.multipliers, *weights, t, _OMEGA, p
        varying = *own, *model.formulas.paths
        inputs = *varying, rho, *map(parameter, range(len(model.formulas.parameters))), *self.levels
        places = {symbol: place for place, symbol in enumerate(inputs)}
        functions = [source.function(name, (), getattr(self, name), places) for name in ("optimality", "sensitivity")]
        text = "\n\n".join([source.HEADER, f"FIRST_RESULT = {len(inputs)}", *functions])
        return Shape(
            address=economy_function(run, text, WIDTH).address,
            holdings=len(model.holdings),
            controls=len(model.controls),
            edges=len(self.edges),
            inequalities=len(self.inequalities),
            kinks=len(self.tests),
            markets=len(model.announced),
            first_unknown=int(model.formulas.price is not None),
            first_constant=len(varying),
            first_result=len(inputs),
        )

    @cached_property
    def is_of_holdings(self) -> np.ndarray:
        """By bound, constraint and kink: whether no control is in its margin."""
        margins = [*self.inequalities[len(self.edges) :], *self.tests]
        return np.array([not margin.has(*self.model.controls) for margin in margins], dtype=bool)

    @property
    def memory(self) -> int:
        """The number of vectors that `run` reads and writes."""
        return self.shape.first_result + max(len(self.optimality), len(self.sensitivity))

    @cached_property
    def optimality(self) -> list[sympy.Expr]:
        """H_y, f, f_y, H_yy, the margins, their gradients, and each kink's jump of slope. NaN outside the domain."""
        model = self.model
        outside = sympy.Add(*{model.outside, domain(model.u), Switch(_OMEGA, domain(model.phi), ZERO)})
        first, *gradient = self._gradient(self.lagrangian)
        slopes = self._gradient(self.constrained)
        count = range(len(model.held))
        hessian = {(r, s): d(slopes[r], model.held[s]) for r in count for s in count[r:]}
        margins = [*self.inequalities, *self.tests]
        return [
            first + outside,
            *gradient,
            *self.rates,
            *(x for f in self.rates for x in self._gradient(f)),
            *(hessian[min(r, s), max(r, s)] for r in count for s in count),
            *margins,
            *(x for margin in margins for x in self._gradient(margin)),
            *(self._jump(n, test) for n, test in enumerate(self.tests)),
        ]

    @cached_property
    def sensitivity(self) -> list[sympy.Expr]:
        """By each market's path: H_y, f and the margins. Then each market's term, and its slopes by y and those."""
        model = self.model
        moved = [*self._gradient(self.constrained), *self.rates, *self.inequalities, *self.tests]
        results = [d(f, path) for path in model.announced for f in moved]
        for term in model.markets:
            results += [term, *self._gradient(term), *(d(term, path) for path in model.announced)]
        return results

    @cached_property
    def sparsity(self) -> dict[str, np.ndarray]:
        """Which entries of these arrays of Newton's `Model` can be other than zero.

        A corner adds curvature along its normal, and regularisation adds some to the diagonal.
        """
        shape = self.shape
        n = shape.holdings
        held = n + shape.controls
        corners = shape.inequalities + shape.kinks
        ends = np.cumsum([held + n, n * held, held * held, corners, corners * held])
        _, slopes, hessian, _, normals, _ = np.split(np.array([x != 0 for x in self.optimality]), ends)
        normals = normals.reshape(corners, held)
        by_paths, terms = np.split(np.array([x != 0 for x in self.sensitivity]), [shape.markets * (held + n + corners)])
        by_paths = by_paths.reshape(shape.markets, -1)
        by_paths[:, :held] |= by_paths[:, held + n :] @ normals
        return {
            "rate_slopes": slopes.reshape(n, held),
            "hessian": hessian.reshape(held, held) | normals.T @ normals | np.eye(held, dtype=bool),
            "normals": normals,
            "by_paths": by_paths[:, : held + n],
            "terms": terms.reshape(shape.markets, -1),
        }

    def _gradient(self, f: sympy.Expr) -> list[sympy.Expr]:
        by_offsets = [*(d(f, x) for x in self.offsets), *[ZERO] * len(self.model.controls)]
        return [d(f, y) + by_offset for y, by_offset in zip(self.model.held, by_offsets)]

    def _jump(self, n: int, test: sympy.Expr) -> sympy.Expr:
        """How much steeper H is along the test, where that is positive. Negative for a concave kink."""
        along = held_in(test)[0]
        return corners.finite(d(self.lagrangian, corners.weight(n), along) / d(test, along))


def bounds_of(problem: Problem) -> np.ndarray:
    """Rows (low, high) for the holdings, then the controls."""
    return np.vstack([problem.limits, problem.control_bounds])


def conditions_of(problem: Problem) -> Conditions:
    finite = np.argwhere(np.isfinite(bounds_of(problem))).tolist()
    return _derived(problem.hamiltonian, tuple(map(tuple, finite)))


_derived = lru_cache(maxsize=32)(Conditions)


def _symbols(stem: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{stem}{n}", real=True) for n in range(count)]
