"""Two results side by side: their prices, and who gains and who loses."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import sympy

from abm.economy.formulas import parameter, path
from abm.errors import ScenarioError
from abm.results import tables
from abm.results.equivalents import consumption_equivalent
from abm.results.tabulated import Tabulated
from abm.scenario import Scenario
from abm.util.checks import listing


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """Two solutions, player by player. Printing it gives a summary."""

    before: Tabulated
    after: Tabulated

    def prices(self, times: Any = None) -> pd.DataFrame:
        """Columns `t before after change`. By default, over the times that both results cover."""
        if times is None:
            start, end = self._shared_span()
            if start > end:
                raise ScenarioError("compare: the two results have no time in common")
            times = np.linspace(start, end, 101)
        t = self.before.checked_times(times).ravel()
        old, new = self.before.price(t), self.after.price(t)
        return pd.DataFrame({"t": t, "before": old, "after": new, "change": new - old})

    def welfare(self) -> pd.DataFrame:
        """Columns `player weight before after gain outcome consumption_equivalent`, with the weights of `before`.

        `outcome` is "gains" or "loses", or "unclear" if the gain is within the two results' errors. The consumption
        equivalent is the λ for which (1 + λ) c at all times, all else as `before`, is worth the gain; NaN if none is.
        Gains mean nothing if the results' preferences differ, which the printed summary and the figure point out.
        """
        if mismatch := self.mismatch():
            raise ScenarioError(f"compare: {mismatch}, so there is no telling who gains")
        return self._welfare.copy()

    @cached_property
    @np.errstate(invalid="ignore")
    def _welfare(self) -> pd.DataFrame:
        old, new = self.before.utilities, self.after.utilities
        gain, error = new - old, _utility_error(self.before) + _utility_error(self.after)
        outcome = np.select([gain > error, gain < -error], [0, 1], 2)
        names = np.array(["gains", "loses", "unclear"], object)[outcome]
        columns = {"before": old, "after": new, "gain": gain, "outcome": names}
        shares = consumption_equivalent(self.before, gain)
        return tables.by_player(self.before.scenario.population, **columns, consumption_equivalent=shares)

    def _shared_span(self) -> tuple[float, float]:
        (first, last), (other_first, other_last) = (x.timeline.even(1) for x in (self.before, self.after))
        return max(first, other_first), min(last, other_last)

    def mismatch(self) -> str:
        """Why the players cannot be matched, if they cannot."""
        old, new = self.before.scenario.population, self.after.scenario.population
        if len(old) != len(new):
            return f"the results have {len(old):,} and {len(new):,} players"
        if old.labels is not None and new.labels is not None and (other := old.labels != new.labels).any():
            n = other.argmax()
            return f"player {n} is {old.labels[n]!r} in one result and {new.labels[n]!r} in the other"
        return ""

    def changed_preferences(self) -> list[str]:
        """The names of what utility is measured with, and differs between the results or their stages."""
        if self.mismatch():
            return []
        first, *others = (_preferences(stage.scenario) for x in (self.before, self.after) for stage in x.stages)
        changed = [key for other in others for key, x in first.items() if np.any(x != other.get(key, x))]
        return list(dict.fromkeys(name for _, name in changed))

    def spans_differ(self) -> bool:
        """Whether the two results sum utility over different spans of time."""
        return len({(x.timeline.starts[0], x.timeline.horizon) for x in (self.before, self.after)}) > 1

    def _cautions(self) -> list[str]:
        results = {"before": self.before, "after": self.after}
        cautions = [f"`{name}` did not converge ({x.status})." for name, x in results.items() if not x.converged]
        if self.spans_differ():
            cautions.append("The utilities are sums over different spans of time.")
        if self.mismatch():
            return cautions
        old, new = self.before.stages[0].scenario.population, self.after.scenario.population
        if not np.allclose(old.weight, new.weight, rtol=1e-9, atol=0):
            cautions.append("The players' weights differ; shares and means use those of `before`.")
        if changed := self.changed_preferences():
            cautions.append(
                f"Preferences differ ({listing(changed)}), so the two utilities are not comparable: "
                "neither the gains nor their shares of consumption tell who is better off."
            )
        return cautions

    def __repr__(self) -> str:
        lines, (start, end) = [], self._shared_span()
        if start <= end:
            prices = self.prices()
            t, old, new, _ = prices.iloc[np.argmax(prices["change"].abs().to_numpy())]
            change = f"changes most at t = {t:.4g}, from {old:.6g} to {new:.6g}"
            lines.append(f"The price {'is unchanged' if old == new else change}.")
        if mismatch := self.mismatch():
            lines.append(f"Players are not compared: {mismatch}.")
        elif self.before.plans.solved and self.after.plans.solved:
            table = self.welfare()
            gains, loses, unclear = (table["weight"] @ (table["outcome"] == x) for x in ("gains", "loses", "unclear"))
            rest = f", and for {unclear:.1%} the change is within the error" * bool(unclear)
            lines.append(
                f"By weight, {gains:.1%} of the players gain and {loses:.1%} lose{rest}. "
                f"The mean gain in utility is {table['weight'] @ table['gain']:.4g}."
            )
            lines += _of_equivalents(table)
        return "\n".join([*lines, *self._cautions()])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())


def _of_equivalents(table: pd.DataFrame) -> list[str]:
    shares, lines = table["consumption_equivalent"], []
    if shares.notna().any():
        low, high = (f"{100 * x:+.3g}%" for x in (shares.min(), shares.max()))
        lines.append(f"As shares of consumption, the changes are worth from {low} to {high}.")
    if (lacking := np.flatnonzero(shares.isna())).size:
        whom = f"{len(lacking):,} players, such as " * (len(lacking) > 1) + f"player {lacking[0]}"
        lines.append(f"For {whom}, no share of consumption is worth the change: the consumption equivalent is NaN.")
    return lines


def _preferences(scenario: Scenario) -> dict[tuple[str, str], Any]:
    """What utility is measured with: the discount rate, two formulas, and the parameters, means and series in them."""
    formulas = scenario.formulas
    paths = *formulas.mean_names, *formulas.series_names
    names = {parameter(j): x for j, x in enumerate(formulas.parameters)} | {path(j): x for j, x in enumerate(paths)}
    shared = {symbol: sympy.Symbol(f"[{name}]", real=True) for symbol, name in names.items()}
    means, series = [x.xreplace(shared) for x in formulas.means], [str(np.array(x).tolist()) for x in scenario.series()]
    kinds = ["parameter"] * len(formulas.parameters) + ["mean"] * len(means) + ["series"] * len(series)
    found: dict[tuple[str, str], Any] = {("key", "discount_rate"): scenario.discount_rates()}
    for key in ("utility", "terminal_value"):
        formula = getattr(formulas, key)
        found["key", key] = formula.xreplace(shared)
        for (symbol, name), kind, value in zip(names.items(), kinds, [*scenario.parameter_values(), *means, *series]):
            if formula.has(symbol):
                found[kind, name] = value
    return found


def _utility_error(result: Tabulated) -> np.ndarray:
    """Each player's, at the result's own price if that is no equilibrium's."""
    names = ("price_error",) * result.converged + ("ode_defect", "utility_error")
    relative = max(result.scenario.market.tolerance, *(result.accuracy.get(name, 0.0) for name in names))
    return relative * (1 + np.abs(result.utilities))
