"""The hypotheses that an economy's formulas must meet, group by group.

Sufficiency is Mangasarian's: u, φ, the constraints and h = u + Σ qⱼ xⱼ' are concave. A rate xⱼ' that is not linear
needs the sign of its costate, and qⱼ ≥ 0 follows if more of xⱼ lowers neither u, φ, a constraint nor another such rate.
A holding whose rate is convex, such as total spending, is a burden: the same is asked of -xⱼ.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy

from abm.economy.branches import with_switches
from abm.economy.formulas import a, c, held_in, k, p
from abm.scenario import Scenario
from abm.verification.hypotheses import judging
from abm.verification.hypotheses.judging import Row, Test, concave, judge, rising, strictly_concave
from abm.verification.hypotheses.proofs import HELD
from abm.verification.hypotheses.region import Region
from abm.verification.hypotheses.report import NOT_JUDGED
from abm.verification.hypotheses.symbolic import is_affine


class Hypotheses:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.formulas = f = scenario.formulas
        self.names = dict(zip((*f.holdings, *f.controls), f.variables.held))
        self.output = f.consumer_output + p * f.capital_output
        self.further = dict(zip(f.holdings[1 + f.has_capital :], f.holding_rates))
        # Each holding's rate, but for the terms c and i, which are linear.
        self.rates = {a: self.output + f.income, **({k: f.depreciation} if f.has_capital else {}), **self.further}
        self._regions: dict[sympy.Expr, Region] = {}

    def region(self, formula: sympy.Expr) -> Region:
        if formula not in self._regions:
            f = self.formulas
            flows = [f.utility, f.consumer_output, f.capital_output, f.depreciation, f.income, *f.holding_rates]
            self._regions[formula] = Region(self.scenario, formula, [*flows, *f.means, *f.excess_demands])
        return self._regions[formula]

    @cached_property
    def steered(self) -> tuple[sympy.Symbol, ...]:
        """The holdings that a player's choices can move. The others, such as a carbon stock, are given to it."""
        found = {*self.rates} - {*self.further}
        for _ in self.further:
            found |= {x for x, rate in self.further.items() if rate.has(*found, *self.formulas.controls)}
        return tuple(x for x in self.rates if x in found)

    @cached_property
    def chosen(self) -> tuple[sympy.Symbol, ...]:
        return *self.steered, *self.formulas.controls

    @cached_property
    def signs(self) -> dict[sympy.Symbol, int]:
        """The sign that a holding's costate must have, for those whose sign matters."""
        found = {*self.rates} - {*self.further}
        found |= {x for x in self.steered if not is_affine(with_switches(self.rates[x]), self.chosen)}
        for _ in self.further:
            found |= {x for x in self.steered if self.rates[x].has(*found)}
        return {x: -1 if x in self.further and self._is_convex(self.rates[x]) else 1 for x in self.rates if x in found}

    def _is_convex(self, rate: sympy.Expr) -> bool:
        prove = concave(self.chosen).prove
        return not self.region(rate).proves(prove) and self.region(-rate).proves(prove)

    def existence(self) -> Iterator[Row]:
        f = self.formulas
        for test in (judging.SUBLINEAR, judging.BOUNDED):
            yield self._papers("g", f.depreciation, test, (k,))
            yield self._papers("F", self.output, test, (k,))
        yield self._concave_u
        for test in (judging.smooth(self.region(f.utility)), judging.GROWTH, judging.SLOPES):
            yield self._papers("u", f.utility, test, HELD)
        yield from self._concave_phi

    def _papers(self, name: str, formula: sympy.Expr, test: Test, variables: Sequence[sympy.Symbol]) -> Row:
        """A hypothesis that the paper states only for a formula in these variables."""
        hypothesis = f"{name} {test.claim}"
        if not self.formulas.has_capital:
            return hypothesis, NOT_JUDGED, "the paper states it for two assets"
        others = [self.names[x] for x in held_in(formula) if x not in variables]
        if others:
            return hypothesis, NOT_JUDGED, f"{name} uses {', '.join(others)}, which it does not in the paper"
        return judge(name, self.region(formula), test)

    def sufficiency(self) -> Iterator[Row]:
        f = self.formulas
        assets = [x for x in self.rates if x not in self.further]
        yield self._concave_u
        yield from self._monotone("u", f.utility, always=assets)
        for x, sign in self.signs.items():
            name = self._rate_name(x)
            rate = sign * self.rates[x]
            is_papers = x not in self.further and f.has_capital and {*held_in(rate)} <= {k} and name != "F + y"
            yield judge(name, self.region(rate), concave((k,), "k") if is_papers else concave(self.chosen))
            yield from self._monotone(name, rate, always=[k], but=x)
        for name, constraint in zip(self.scenario.economy.constraints, f.constraints):
            yield judge(f"the constraint {name}", self.region(constraint), concave(self.chosen))
            yield from self._monotone(f"the constraint {name}", constraint)
        if f.terminal_value != 0:
            yield from self._concave_phi
            yield from self._monotone("φ", f.terminal_value, always=assets)

    def controls(self) -> Iterator[Row]:
        """Concave parts with a strictly concave sum make h strictly concave, wherever the costates have their signs."""
        f = self.formulas
        named = f"({', '.join(f.variables.controls)})" if len(f.controls) > 1 else "c"
        parts = {"u": f.utility}
        for x, sign in self.signs.items():
            if x == a and not self.output.has(*f.controls):
                parts["y"] = f.income
            else:
                parts[self._rate_name(x)] = sign * self.rates[x]
        parts = {name: part for name, part in parts.items() if name == "u" or part.has(*f.controls)}
        if len(parts) > 1:
            yield from (judge(name, self.region(part), concave(f.controls, named)) for name, part in parts.items())
        whole = " + ".join(parts).replace("+ -", "- ")
        yield judge(whole, self.region(sympy.Add(*parts.values())), strictly_concave(f.controls, named))
        yield judge("u", self.region(f.utility), rising(c, "c"))

    @cached_property
    def _concave_u(self) -> Row:
        return judge("u", self.region(self.formulas.utility), concave(self.chosen))

    @cached_property
    def _concave_phi(self) -> list[Row]:
        phi = self.formulas.terminal_value
        return [] if phi == 0 else [judge("φ", self.region(phi), concave(self.steered))]

    def _monotone(
        self, name: str, formula: sympy.Expr, always: Sequence[sympy.Symbol] = (), but: sympy.Symbol | None = None
    ) -> Iterator[Row]:
        """More of a holding that is an asset must not lower the formula, and more of a burden must not raise it."""
        for x, sign in self.signs.items():
            if x != but and (formula.has(x) or (x in always and but not in self.further)):
                shown = name if sign > 0 else f"-({name})"
                yield judge(shown, self.region(sign * formula), rising(x, self.names[x]))

    def _rate_name(self, x: sympy.Symbol) -> str:
        if x in self.further:
            return f"{'-' * (self.signs[x] < 0)}{self.names[x]}'"
        if x == k:
            return "g"
        if not self.formulas.has_capital:
            return "y"
        return "F" if self.formulas.income == 0 else "F + y"
