"""A user's rule of thumb, called with what its signature asks for, and checked."""

import inspect
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import numpy as np

from abm.control.problem import Problem
from abm.economy.variables import Variables
from abm.util.checks import listing

Choose = Callable[..., Any]

JUMP = 1e-5  # a relative change in next to no time, or within a nudge, beyond which the rule counts as jumping
_NUDGE = 1e-6  # relative, for derivatives by differences
_LEAST_SIZE = 1e-3  # to which the nudge of a zero is relative
_USUAL = "a", "k", "p", "t"
_BY_POSITION = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


class BrokenRule(Exception):
    """The rule itself is at fault, whatever the price."""


class Choice:
    """From a point, which lists the holdings, the announced paths and t, to the controls. May raise `BrokenRule`."""

    def __init__(self, problem: Problem, choose: Choose) -> None:
        variables = problem.variables
        self.choose = choose
        self.names = *variables.holdings, *variables.announced, "t"
        self.controls = variables.controls
        self.bounds = problem.control_bounds.tolist()
        positional, named = _arguments(choose, variables, self.names)
        self.positional = [self.names.index(name) for name in positional]
        self.named = {name: self.names.index(name) for name in named}
        self.read = sorted({*self.positional, *self.named.values()})

    def __call__(self, point: Sequence[float]) -> tuple[float, ...]:
        chosen = self.once(point)
        if chosen != self.once(point):
            raise BrokenRule(
                f"gave two answers to the same arguments, at t = {point[-1]:.6g}. It must not draw random numbers or "
                "remember its calls: draw them in `__init__`"
            )
        return chosen

    def once(self, point: Sequence[float]) -> tuple[float, ...]:
        """Without asking again to see that the answer is the same."""
        try:
            returned = self.choose(*[point[n] for n in self.positional], **{x: point[n] for x, n in self.named.items()})
        except Exception as error:
            raise self._fault(point, f"raised {type(error).__name__}: {error}") from error
        try:
            chosen = tuple([float(x + 0) for x in (returned if len(self.controls) > 1 else np.ravel(returned))])
        except (TypeError, ValueError):
            chosen = ()
        if len(chosen) != len(self.controls):
            count = {1: "one number", 2: "two numbers"}.get(len(self.controls), f"{len(self.controls)} numbers")
            raise self._fault(
                point, f"must return {count} ({', '.join(self.controls)}), but returned {repr(returned)[:80]}"
            )
        for name, value, (low, high) in zip(self.controls, chosen, self.bounds):
            if not isfinite(value):
                raise self._fault(
                    point, f"returned {name} = {value:g}; no control may be NaN or infinite".replace("nan", "NaN")
                )
            if not low <= value <= high:
                raise self._fault(point, f"chose {name} = {value:.6g}, outside bounds.{name} = [{low:g}, {high:g}]")
        return chosen

    def slopes(self, point: list[float], chosen: Sequence[float], count: int) -> list[list[float]]:
        """By each of the point's first `count` entries, then by control."""
        flat = [0.0] * len(chosen)
        return [self._slope(point, chosen, n) or flat if n in self.read else flat for n in range(count)]

    def _slope(self, point: list[float], chosen: Sequence[float], n: int) -> list[float]:
        """A one-sided difference, from the other side if the rule jumps or fails. Empty if it fails on both."""
        sides = []
        step = _NUDGE * (abs(point[n]) + _LEAST_SIZE)
        for nudge in (step, -step):
            try:
                moved = self.once([*point[:n], point[n] + nudge, *point[n + 1 :]])
            except BrokenRule:
                continue
            sides.append([(new - old) / nudge for new, old in zip(moved, chosen)])
            if step * sum(map(abs, sides[-1])) < JUMP * (1 + sum(map(abs, chosen))):
                break
        return min(sides, key=lambda side: sum(map(abs, side)), default=[])

    def _fault(self, point: Sequence[float], what: str) -> BrokenRule:
        where = ", ".join(f"{self.names[n]} = {point[n]:.6g}" for n in sorted({*self.read, len(point) - 1}))
        return BrokenRule(f"{what}, at {where}")


def _arguments(choose: Choose, variables: Variables, names: Sequence[str]) -> tuple[Sequence[str], list[str]]:
    """What is passed by position, and what by name.

    With capital, the first four are a, k, p and t whatever they are called, unless a further variable is among them.
    """
    try:
        parameters = list(inspect.signature(choose).parameters.values())
    except (TypeError, ValueError):
        return _USUAL if variables.has_capital else ("a", "t"), []
    known = [name for name in names if variables.has_capital or name != "p"]
    listed = [x for x in parameters if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    first = [x.name for x in listed if x.kind in _BY_POSITION][: len(_USUAL)]
    takes_four = len(first) == len(_USUAL) or any(x.kind == x.VAR_POSITIONAL for x in parameters)
    further = {*variables.holdings, *variables.prices} - {*_USUAL}
    is_usual = variables.has_capital and takes_four and not further.intersection(first)
    others = [x for x in listed if not (is_usual and x.name in first)]
    if unknown := [x.name for x in others if x.name not in known and x.default is x.empty]:
        raise BrokenRule(f"takes {unknown[0]!r}, which this economy does not have. It may take {listing(known)}")
    wanted = [x for x in others if x.name in known]
    if is_usual:
        return _USUAL, [x.name for x in wanted]
    return [x.name for x in wanted if x.kind == x.POSITIONAL_ONLY], [
        x.name for x in wanted if x.kind != x.POSITIONAL_ONLY
    ]
