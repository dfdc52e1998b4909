"""What mean capital K must be if the market clears. Then mean i = mean Ξ, so K' = mean(g + Ξ)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import cumulative_trapezoid, solve_ivp

from abm.control.problem import Problem
from abm.control.trajectories import Array
from abm.economy import formulas
from abm.results.solution import Solution


class Cleared(NamedTuple):
    """K at some times, and what of the computed solution it rests on: "nothing", "price" or "paths"."""

    mean_k: Array
    needs: str


def cleared_capital(result: Solution, market: pd.DataFrame) -> Cleared:
    """K at the rising times of a market table, which include each stage's start. K starts anew there."""
    t, mean_k, imbalance = (market[name].to_numpy() for name in ("t", "mean_k", "imbalance"))
    needs = max((_needs(stage) for stage in result.stages), key=("nothing", "price", "paths").index)
    values = mean_k.copy()
    number = result.timeline.stage_at(t)
    for n, stage in enumerate(result.stages):
        own = np.flatnonzero(number == n)
        if len(own) < 2:
            continue
        if needs == "paths":  # The computed K' is mean(g + Ξ) + ι.
            values[own] -= cumulative_trapezoid(imbalance[own], t[own], initial=0)
        else:
            values[own] = _integrate(_growth(stage.plans.problem), mean_k[own[0]], t[own])
    return Cleared(values, needs)


def _needs(stage: Solution) -> str:
    """K has an equation of its own if g + Ξ is the same affine function of k for everybody."""
    scenario = stage.scenario
    k = formulas.k
    written = scenario.formulas
    growth = written.depreciation + written.capital_output
    own = [formulas.parameter(j) for j, x in enumerate(scenario.parameter_values()) if np.ptp(x)]
    own += [x for x in (*written.holdings, *written.controls) if x != k]
    if growth.has(*own) or not growth.is_polynomial(k) or sympy.diff(growth, k).has(k):
        return "paths"
    unknown = written.paths[: len(written.variables.markets) - 1]
    return "price" if growth.has(formulas.p, *unknown) else "nothing"


def _growth(problem: Problem) -> Callable[[float, Array], Array]:
    """K' as a function of t and K. It depends on no other holding or control, so any will do."""
    player = problem.take([0])

    def growth(t: float, k: Array) -> Array:
        held = [k if name == "k" else np.ones(1) for name in problem.variables.held]
        _, capital_output, depreciation, _ = problem.hamiltonian.evaluate(
            "production", *held, *player.given(np.array([t]))
        )
        return capital_output + depreciation

    return growth


def _integrate(slope: Callable[[float, Array], Array], first: float, t: Array) -> Array:
    flow = solve_ivp(slope, t[[0, -1]], [first], t_eval=t, rtol=1e-8, atol=1e-12, max_step=np.ptp(t) / 100)
    return flow.y[0] if flow.success else np.full(len(t), np.nan)
