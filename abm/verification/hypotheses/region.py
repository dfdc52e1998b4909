"""Where the hypotheses must hold: the formulas' domain, the bounds, the prices and the players."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial, reduce
from typing import Any

import numpy as np
import sympy

from abm.economy.branches import OUTSIDE, Switch, domain, with_switches
from abm.economy.formulas import held_in, p, parameter, t
from abm.scenario import Scenario
from abm.verification.hypotheses.ranges import Box, Range, enclose
from abm.verification.hypotheses.report import INSIDE
from abm.verification.hypotheses.symbolic import assume, exact, is_affine, nowhere, root, substitute, tests_of

Points = dict[sympy.Symbol, np.ndarray]
Point = dict[sympy.Symbol, sympy.Rational]

SAMPLES = 20_000
_MOST_ATTEMPTS = 48


class Region:
    """The points at which one formula is examined. `rest` holds the formulas that must be defined too."""

    def __init__(self, scenario: Scenario, formula: sympy.Expr, rest: list[sympy.Expr]) -> None:
        economy = scenario.economy
        formulas = scenario.formulas
        floor = scenario.market.price_floor
        symbols = scenario.meaning.symbols
        self.players = scenario.population
        written = partial(_at_price, price=scenario.formulas.price)
        self.formula = written(formula)
        self.own_domain = domain(self.formula)
        self.domain = self.own_domain + sympy.Add(*(domain(written(other)) for other in rest))
        self.constraints = list(map(written, formulas.constraints))
        self.limits = {symbols[name]: _widest(*scenario.bounds[name]) for name in formulas.variables.held}
        self.limits[p] = 0.0 if floor is None else floor, math.inf
        self.limits[t] = economy.start, economy.horizon
        if isinstance(formulas.price, sympy.Rational):
            self.limits[p] = float(formulas.price), float(formulas.price)
        self.limits |= {symbols[name]: scenario.common_bounds(name) for name in formulas.price_names}
        self.names = {parameter(j): name for j, name in enumerate(formulas.parameters)}
        values = dict(zip(self.names, scenario.parameter_values()))
        self.series = {symbols[name]: rows for name, rows in zip(formulas.series_names, scenario.series())}
        self.limits |= {x: _extremes(*rows, *self.limits[t]) for x, rows in self.series.items()}
        for name, mean in zip(formulas.mean_names, formulas.means):
            self.limits[symbols[name]] = self._possible(written(mean), values)
        self._shown = {symbol: name for name, symbol in symbols.items()}
        used = sympy.Tuple(self.formula, self.domain, *self.constraints).free_symbols
        values = {x: value for x, value in values.items() if x in used}
        self.shared = {x: exact(np.min(value)) for x, value in values.items() if np.ptp(value) == 0}
        self.own = {x: np.asarray(value) for x, value in values.items() if x not in self.shared}
        largest = max(1.0, *(np.abs(held).max() for held in self.players.holdings.values()))
        self.reach = 10.0 ** min(math.ceil(math.log10(largest)) + 2, 100)

    def _possible(self, mean: sympy.Expr, parameters: Mapping[sympy.Symbol, Any]) -> tuple[float, float]:
        """Bounds on a mean, at any price: it lies between the least and the most of what it averages."""
        box = {x: _between(*ends) for x, ends in self.limits.items() if x != p}
        box |= {x: _between(np.min(values), np.max(values)) for x, values in parameters.items()}
        with suppress(ArithmeticError):
            values = enclose(mean, _interior(self.domain, box, self.limits))
            return values.low, values.high
        return -math.inf, math.inf

    def proves(self, proof: Callable[[sympy.Expr, Box], bool], any_price: bool = False) -> bool:
        """Run a proof over the range of the players' own parameters, and over halves of it if that fails."""
        limits = self.limits | ({p: (-math.inf, math.inf)} if any_price else {})
        box = {x: _between(*ends) for x, ends in limits.items()}
        pending = [self.own]
        for _ in range(_MOST_ATTEMPTS):
            group = pending.pop()
            fixed = self.shared | {x: exact(values[0]) for x, values in group.items() if np.ptp(values) == 0}
            spread = {x: _between(values.min(), values.max()) for x, values in group.items() if x not in fixed}
            try:
                formula = with_switches(substitute(self.formula, fixed))
                proved = proof(formula, _interior(substitute(self.domain, fixed), box | spread, limits))
            except ArithmeticError:
                proved = False
            if not proved and not spread:
                return False
            if not proved:
                values = max((group[x] for x in spread), key=lambda values: np.ptp(values) / abs(values).max())
                lower = (values <= np.median(values)) & (values < values.max())
                pending += [{x: own[half] for x, own in group.items()} for half in (lower, ~lower)]
            if not pending:
                return True
        return False

    @cached_property
    def sample(self) -> tuple[Points, np.ndarray]:
        """Seeded points of every size and sign, plainest first, and the player whose parameters each has."""
        random = np.random.default_rng(0)
        points = {x: self.lengths(random) * random.choice([1, 1, 1, -1], SAMPLES) for x in self.limits}
        start, end = self.limits[t]
        points[t] = np.round(random.uniform(start, end, SAMPLES) if end < math.inf else start + abs(points[t]), 6)
        dates = [start, *[end] * (end < math.inf), *(time for times, _ in self.series.values() for time in times)]
        points[t][: SAMPLES // 100] = random.choice(dates, SAMPLES // 100)
        for x, place in self.cuts(self.shared):
            if x in points:
                points[x][random.random(SAMPLES) < 0.05] = float(place)
        points = {x: np.clip(values, *self.limits[x]) for x, values in points.items()}
        points |= {x: np.interp(points[t], *rows) for x, rows in self.series.items()}
        player = random.integers(len(self.players), size=SAMPLES)
        extremes: list[Any] = [
            0,
            *(pick(values) for values in self.own.values() for pick in (np.argmin, np.argmax)),
        ]
        player[::2] = random.choice(extremes, SAMPLES // 2)
        points |= {x: np.full(SAMPLES, float(value)) for x, value in self.shared.items()}
        return points | {x: values[player] for x, values in self.own.items()}, player

    def lengths(self, random: np.random.Generator) -> np.ndarray:
        """Round numbers near 1 at first, and then any from 0.001 to `reach`, to two digits."""
        sizes = 10 ** random.uniform(-3, math.log10(self.reach), SAMPLES)
        scale = 10 ** (1 - np.floor(np.log10(sizes)))
        sizes = np.round(np.round(sizes * scale) / scale, 6)
        sizes[: SAMPLES // 100] = random.choice([0.5, 1, 2], SAMPLES // 100)
        return sizes

    def cuts(self, values: Point) -> list[tuple[sympy.Symbol, sympy.Rational]]:
        """The values of single variables at which the formula switches, ends or has a pole."""
        poles = [x.base for x in self.formula.atoms(sympy.Pow) if x.exp.is_Rational and x.exp < 0]
        tests = [*tests_of(self.formula), *tests_of(self.own_domain), *poles]
        found = set()
        for test in tests:
            try:
                found.add(root(substitute(test, values)) if is_affine(test, self.limits) else None)
            except ArithmeticError:
                continue
        return sorted(filter(None, found), key=str)

    def point(self, row: int) -> Point:
        return {x: exact(values[row]) for x, values in self.sample[0].items()}

    def contains(self, point: Point) -> bool:
        """Is it sure that the point is within the limits, the constraints and the formulas' domain?"""
        within = all(low <= float(point[x]) <= high for x, (low, high) in self.limits.items())
        within = within and all(enclose(slack, box_at(point)).low >= 0 for slack in self.constraints)
        return within and enclose(self.domain, box_at(point)) == Range(0, 0)

    def values(self, points: Points) -> np.ndarray:
        """The formula in floating point, NaN outside the region."""
        within = [(low <= points[x]) & (points[x] <= high) for x, (low, high) in self.limits.items()]
        within += [evaluate(slack, points) >= 0 for slack in self.constraints]
        return np.where(np.all(within, axis=0), evaluate(self.formula, points) + evaluate(self.domain, points), np.nan)

    def name(self, x: sympy.Symbol) -> str:
        return self._shown[x]

    def describe(self, point: Point, row: int, without: Any = ()) -> str:
        """The formula's variables at a point, and the player whose parameters it has."""
        shown = [x for x in (*self.limits, *self.own) if self.formula.has(x) and x not in without]
        text = ", ".join(f"{self.name(x)} = {float(point[x]):.10g}" for x in shown)
        if self.formula.has(*self.own):
            text += f", for {self.players.locate(self.sample[1][row])}"
        return text

    @cached_property
    def _confined(self) -> bool:
        """Whether the domain may take anything from the region of a proof or a search."""
        with suppress(ArithmeticError):
            if not self.domain.has(*self.own) and not _interior(substitute(self.domain, self.shared), {}):
                return bool(np.isnan(evaluate(self.domain, self.sample[0])).any())
        return True

    def scope(self, any_price: bool = False, sampled: bool = False) -> str:
        """The region in words."""
        parts = []
        for x, (low, high) in self.limits.items():
            if sampled and x != t and x not in self.series:
                low, high = np.clip([-self.reach, self.reach], low, high)
            if not self.formula.has(x) or (x == p and any_price):
                continue
            if math.isfinite(low) and math.isfinite(high):
                parts.append(f"{low:g} ≤ {self.name(x)} ≤ {high:g}")
            elif math.isfinite(low) or math.isfinite(high):
                parts.append(f"{self.name(x)} ≥ {low:g}" if math.isfinite(low) else f"{self.name(x)} ≤ {high:g}")
        if self._confined:
            parts.append(INSIDE)
        return ", ".join(parts)


def _at_price(formula: sympy.Expr, price: sympy.Expr | None) -> sympy.Expr:
    """The formula with switches, and with a given price in place of p."""
    if price is None:
        return with_switches(formula)
    try:
        return substitute(with_switches(formula), {p: with_switches(price)})
    except ArithmeticError:  # Some branch has no value at this price, so p stays, within its limits.
        return with_switches(formula)


def _widest(low: Any, high: Any) -> tuple[float, float]:
    """Bounds that hold every player's own."""
    return float(np.min(low)), float(np.max(high))


def _extremes(times: np.ndarray, values: np.ndarray, start: float, end: float) -> tuple[float, float]:
    """The least and the most of a series within the horizon."""
    reached = np.interp(np.clip(times, start, end), times, values)
    return float(reached.min()), float(reached.max())


def _between(low: float, high: float) -> Range:
    return Range(
        Range.of(exact(low)).low if math.isfinite(low) else low,
        Range.of(exact(high)).high if math.isfinite(high) else high,
    )


def box_at(point: Mapping[sympy.Symbol, sympy.Rational]) -> Box:
    return {x: Range.of(value) for x, value in point.items()}


def _interior(domain: sympy.Expr, box: Box, limited: Collection[sympy.Symbol] = ()) -> Box:
    """The box without the half-spaces on which some formula is surely undefined. It stays convex.

    That is judged without the limits of the `limited`, since what lies on a limit belongs to the region.
    """
    unbounded = {x: values for x, values in box.items() if x not in limited}
    for test in tests_of(domain):
        if is_affine(test, held_in(test)):
            for side in (test, -test):
                if nowhere(domain, assume(unbounded, -side)):
                    box = assume(box, side)
    if any(values.empty for values in box.values()):
        raise ArithmeticError
    return box


@np.errstate(all="ignore")
def evaluate(expr: sympy.Expr, points: Points) -> np.ndarray:
    @cache
    def visit(node: sympy.Expr) -> Any:
        if node.is_Atom:
            return np.nan if node == OUTSIDE else points[node] if node.is_Symbol else np.float64(node)
        args = list(map(visit, node.args))
        if isinstance(node, Switch):
            return np.where(args[0] > 0, *args[1:])
        if node.is_Function:
            return getattr(np, type(node).__name__.lower())(*args)
        return reduce(np.add if node.is_Add else np.multiply if node.is_Mul else np.power, args)

    return np.broadcast_to(visit(expr), points[t].shape)
