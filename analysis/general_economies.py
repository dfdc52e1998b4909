"""Random economies that mix one asset or two with further controls, holdings, prices, constraints and reports.

Each has diminishing returns, and is built to have an equilibrium: taxes stay far below the top of their Laffer
curve, a bond market comes only with an infinite horizon and smooth formulas, and debt is always limited.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import abm


@dataclass
class Parts:
    """An economy under construction. Utility, income and the terminal value are sums of these terms."""

    random: np.random.Generator
    players: int
    capital: str  # the holding that produces: k, or a if that is the only asset
    output: str = ""
    utility: list[str] = field(default_factory=list)
    income: list[str] = field(default_factory=list)
    terminal_value: list[str] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    population: dict[str, Any] = field(default_factory=dict)

    def spread(self, low: float, high: float, size: int | None = None) -> Any:
        return np.exp(self.random.uniform(np.log(low), np.log(high), size))

    def by_player(self, low: float, high: float) -> np.ndarray:
        return self.spread(low, high, self.players)

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def add(self, table: str, **entries: Any) -> None:
        self.tables.setdefault(table, {}).update(entries)


def general_economy(seed: int, players: int = 4) -> abm.Scenario:
    """One asset or two, with any of labour, a wage, a budget, schooling, carbon, bonds, collateral and unrest."""
    random = np.random.default_rng(seed)
    has_capital = random.random() < 0.65
    parts = Parts(random, players, "k" if has_capital else "a")
    is_endless = parts.chance(0.4)
    has_bonds = has_capital and is_endless and parts.chance(0.5)
    is_price_given = has_bonds or (has_capital and parts.chance(0.4))
    rate = parts.spread(0.03, 0.08)

    parts.add("parameters", gamma=parts.spread(0.8, 2.5), alpha=parts.spread(0.25, 0.4), delta=parts.spread(0.06, 0.12))
    parts.population |= {"weight": parts.by_player(1, 4), "skill": parts.by_player(0.7, 1.5)}
    parts.population[parts.capital] = parts.by_player(0.5, 4)
    parts.utility.append("crra(c, gamma)")
    parts.terminal_value.append(f"2*log({parts.capital})")
    parts.output = f"{parts.capital}**alpha"
    _labour(parts)
    for feature, share in ((_schooling, 0.3), (_carbon, 0.3), (_unrest, 0.25)):
        if parts.chance(share):
            feature(parts)
    if parts.chance(0.4):
        parts.add("reports", saving_rate=f"1 - c/({parts.output})")

    economy: dict[str, Any] = {"horizon": np.inf if is_endless else parts.spread(5, 40), "discount_rate": rate}
    if has_capital:
        _credit(parts, rate, has_bonds)
        parts.add("parameters", chi=parts.spread(0.7, 3))
        if is_price_given:
            parts.income.append("-chi*i**2/(2*k)")
        else:
            parts.utility.append("-chi*i**2/2")
        supply = "0" if is_price_given else "0.1*p"
        economy |= {"consumer_output": parts.output, "capital_output": supply, "depreciation": "-delta*k"}
    else:
        parts.income.append(f"{parts.output} - delta*a")
    economy |= {"utility": " + ".join(parts.utility), "income": " + ".join(parts.income), "controls": parts.controls}
    if not is_endless:
        economy["terminal_value"] = " + ".join(parts.terminal_value)
    market = {"price": 1.0} if is_price_given else {}
    return abm.Scenario(economy | parts.tables, parts.population, market, name=f"general-{seed}")


def _labour(parts: Parts) -> None:
    """Hours are fixed or chosen; the wage is 1 or clears a market; and a tax on it may balance a budget."""
    hours = "0.5"
    if parts.chance(0.6):
        hours = "l"
        parts.controls.append("l")
        parts.add("parameters", psi=parts.spread(0.2, 1))
        if parts.chance(0.5):
            parts.utility.append("psi*log(1 - l)")
            parts.add("bounds", l=[0, 1])
        else:
            parts.utility.append("-psi*l**2")
    earnings = f"skill*{hours}"
    if parts.chance(0.3):  # Each player is also a firm, which hires n, and has a fixed factor besides.
        parts.controls.append("n")
        parts.output += "*n**0.45"
        parts.add("prices", w=f"n - {earnings}")
        parts.income.append("-w*n")
        earnings = f"w*{earnings}"
    if parts.chance(0.35):
        parts.add("parameters", spending=parts.spread(0.01, 0.03))
        parts.add("prices", tau=f"spending*(1 + 0.3*tanh(t - {parts.spread(2, 8):.2f})) - tau*({earnings} + 0.3)")
        earnings = f"(1 - tau)*({earnings} + 0.3)"
    parts.income.append(earnings)


def _schooling(parts: Parts) -> None:
    parts.controls.append("s")
    parts.add("holdings", h=f"talent*s**{parts.spread(0.4, 0.7):.2f} - {parts.spread(0.04, 0.1):.3f}*h")
    parts.population |= {"h": parts.by_player(0.5, 1.5), "talent": parts.by_player(0.06, 0.12)}
    parts.income.append("0.5*h - s")
    parts.terminal_value.append("0.5*log(h)")


def _carbon(parts: Parts) -> None:
    """A stock of the whole economy, a share m of emissions that is abated, and a tax that is paid back."""
    parts.controls.append("m")
    parts.add("parameters", tax=parts.spread(0.03, 0.2))
    parts.add("means", E=f"(1 - m)*{parts.capital}**alpha")
    parts.add("holdings", S=f"E - {parts.spread(0.05, 0.15):.3f}*S")
    parts.population["S"] = float(parts.spread(0.5, 5))
    parts.income.append(f"tax*(E - (1 - m)*{parts.capital}**alpha) - 0.2*m**2*{parts.capital}**alpha")
    parts.output += "*exp(-0.0005*S**2)"


def _unrest(parts: Parts) -> None:
    """A mean that uses a mean: the spread of capital lowers output."""
    parts.add("means", K=parts.capital, V=f"({parts.capital}/K - 1)**2")
    parts.output += f"*(1 - {parts.spread(0.02, 0.1):.3f}*tanh(V))"


def _credit(parts: Parts, rate: float, has_bonds: bool) -> None:
    """What goods earn, and what limits debt: a taste for goods, collateral, or a bound that may differ by player."""
    goods = parts.by_player(0.3, 2)
    if has_bonds:
        goods = 0.1 * (goods - np.average(goods, weights=parts.population["weight"]))
        parts.add("prices", r="-a")
    else:
        parts.add("parameters", r=rate * parts.spread(0.2, 0.8))
    parts.population["a"] = goods
    parts.income.append("r*a")
    if not has_bonds and parts.chance(0.4):
        parts.utility.append("0.1*log(a)")
        parts.terminal_value.append("log(a)")
    elif parts.chance(0.5):
        parts.add("parameters", theta=parts.spread(0.4, 0.7))
        parts.add("constraints", collateral="a + theta*k >= 0")
        parts.terminal_value.append("log(a + k)")
    else:
        parts.add("parameters", limit=parts.spread(0.3, 1))
        parts.add("bounds", a=["-limit*skill" if parts.chance(0.6) else "-limit", np.inf])
        parts.terminal_value.append("2*log(a + 2)")
