"""An economy's equations, put together from its formulas as their author wrote them."""

import re
from typing import Any

import numpy as np

from abm.scenario.scenario import Scenario

_IS_A_FACTOR = re.compile(r"(?!.*\bif\b)[^+-]*")


def equations(scenario: Scenario) -> dict[str, list[str]]:
    """Lines of text, by their titles."""
    economy = scenario.economy
    players = scenario.population
    sections = {
        "each chooses": [", ".join(economy.variables.controls)],
        "to maximise": _objective(scenario),
        "subject to": [*_motion(scenario), *_bounds(scenario, economy.variables.held), *economy.constraints.values()],
        "in equilibrium": _markets(scenario),
        "where": _definitions(scenario),
        "reported": [f"{name} = {text}" for name, text in economy.reports.items()],
        "players": [", ".join([f"{len(players):,}", *(_span(name, x) for name, x in players.holdings.items())])],
    }
    return {title: [" ".join(line.split()) for line in lines] for title, lines in sections.items() if lines}


def as_text(scenario: Scenario) -> str:
    sections = equations(scenario)
    width = max(map(len, sections))
    indent = "\n" + " " * (width + 2)
    return "\n".join(f"{title:{width}}  {indent.join(lines)}" for title, lines in sections.items())


def _objective(scenario: Scenario) -> list[str]:
    economy = scenario.economy
    rates = scenario.discount_rates()
    time = f"(t - {economy.start:g})" if economy.start else "t"
    discount = f"exp(-rho*{time})*" if np.any(rates) else ""
    lines = [f"the integral of {discount}u from t = {economy.start:g} to {economy.horizon:g}"]
    if np.isfinite(economy.horizon) and not _is_zero(economy.terminal_value):
        lines.append(f"plus {discount}({economy.terminal_value}) at t = {economy.horizon:g}")
    lines.append(f"u = {economy.utility}")
    if discount:
        lines.append(f"{_span('rho', rates)}, the discount_rate")
    return lines


def _motion(scenario: Scenario) -> list[str]:
    economy = scenario.economy
    if economy.has_capital:
        rates = {
            "a": _sum(economy.consumer_output, economy.income, "-c", f"-p*{_factor(_purchase(scenario))}"),
            "k": _sum("i", economy.depreciation),
        }
    else:
        rates = {"a": _sum(economy.income, "-c")}
    return [f"{name}' = {rate}" for name, rate in {**rates, **economy.holdings}.items()]


def _markets(scenario: Scenario) -> list[str]:
    economy = scenario.economy
    market = scenario.market
    lines = []
    if economy.has_capital and market.price is not None:
        lines.append(f"p = {_number(market.price)}, given")
    elif economy.has_capital:
        lines.append(f"p makes mean({_purchase(scenario)}) = 0")
        lines += [] if market.price_floor is None else [f"p >= {market.price_floor:g}"]
    lines += [f"{name} makes mean({text}) = 0" for name, text in economy.prices.items()]
    lines += _bounds(scenario, tuple(economy.prices))
    return lines + [f"{name} = mean({text})" for name, text in economy.means.items()]


def _definitions(scenario: Scenario) -> list[str]:
    economy = scenario.economy
    lines = [f"{name} = {text}" for name, text in economy.functions.items()]
    for name, series in economy.series.items():
        lines.append(f"{name} is a series over {_span('t', series.t)}, with {_span(name, series.values)}")
    values = []
    for name, value in zip(scenario.formulas.parameters, scenario.parameter_values()):
        written = economy.parameters.get(name)
        is_derived = isinstance(written, str) and name not in scenario.population.parameters
        values.append(f"{name} = {written}" if is_derived else _span(name, value))
    return lines + [", ".join(values)] * bool(values)


def _bounds(scenario: Scenario, names: tuple[str, ...]) -> list[str]:
    lines = []
    for name in names:
        low, high = scenario.economy.bounds[name]
        if low != -np.inf and high != np.inf:
            lines.append(f"{_number(low)} <= {name} <= {_number(high)}")
        elif low != -np.inf:
            lines.append(f"{name} >= {_number(low)}")
        elif high != np.inf:
            lines.append(f"{name} <= {_number(high)}")
    return lines


def _purchase(scenario: Scenario) -> str:
    """The capital that a player buys."""
    made = str(scenario.economy.capital_output)
    return "i" if _is_zero(made) else f"i - {_factor(made)}"


def _sum(*terms: Any) -> str:
    kept = [f"({term})" if re.search(r"\bif\b", term) else term.strip() for term in terms if not _is_zero(term)]
    later = (f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in kept[1:])
    return " ".join([kept[0], *later])


def _factor(text: str) -> str:
    return text if _IS_A_FACTOR.fullmatch(" ".join(text.split())) else f"({text})"


def _is_zero(text: str) -> bool:
    return text.strip() in ("0", "0.0")


def _number(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _span(name: str, values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{name} = {low:g}" if low == high else f"{name} in [{low:g}, {high:g}]"
