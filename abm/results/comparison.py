"""Two results side by side: their prices, and who gains and who loses."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.results import columns, comparability, tables
from abm.results.equivalents import consumption_equivalent
from abm.results.groups import Groups, grouped
from abm.results.tabulated import Tabulated
from abm.util.checks import listing, suggest

OUTCOMES = "gains", "loses", "unclear"


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """Two solutions, player by player. Printing it gives a summary."""

    before: Tabulated
    after: Tabulated

    def prices(self, times: Any = None, *, of: str | None = None) -> pd.DataFrame:
        """Columns `t before after change`. By default, over the times that both results cover.

        `of` names a further price. By default it is the price of capital, or with one asset the first further one.
        """
        known = self._shared_prices()
        if not known:
            raise ScenarioError("compare: the two results have no price in common")
        name = known[0] if of is None else of
        if name not in known:
            raise ScenarioError(f"of: {of!r} is not a price of both{suggest(of, known)}. They have {listing(known)}")
        if times is None:
            start, end = self._shared_span()
            if start > end:
                raise ScenarioError("compare: the two results have no time in common")
            times = np.linspace(start, end, 101)
        t = self.before.checked_times(times).ravel()
        old, new = (columns.prices(x, x.checked_times(t))[name] for x in (self.before, self.after))
        return pd.DataFrame({"t": t, "before": old, "after": new, "change": new - old})

    def welfare(self, *, by: Any = None) -> pd.DataFrame:
        """Columns `player weight before after gain outcome consumption_equivalent`, with the weights of `before`.

        `outcome` is "gains" or "loses", or "unclear" if the gain is within the two results' errors or a run did not
        clear its market. The consumption equivalent is the λ for which (1 + λ) c at all times, all else as `before`,
        is worth the gain; NaN if none is. Gains mean nothing if the results' preferences differ.

        With `by`, as in `Result.market`, the columns are `group weight before after gain share_gaining
        consumption_equivalent`: weighted means, and the one λ that is worth the mean gain to the whole group.
        """
        if mismatch := self.mismatch():
            raise ScenarioError(f"compare: {mismatch}, so there is no telling who gains")
        if by is not None:
            return self.of_groups(grouped(self.before, by))
        return tables.by_player(
            self.before.scenario.population,
            **self._utilities(),
            outcome=self.outcome.copy(),
            consumption_equivalent=self.equivalents.copy(),
        )

    def of_groups(self, groups: Groups) -> pd.DataFrame:
        gaining = np.minimum(groups.means(self.outcome == "gains"), 1)
        return groups.table(
            **{name: groups.means(values) for name, values in self._utilities().items()},
            share_gaining=np.full(len(groups), np.nan) if self.obstacle() else gaining,
            consumption_equivalent=self._equivalents(groups.within),
        )

    @np.errstate(invalid="ignore")
    def _utilities(self) -> dict[str, Array]:
        old, new = self.before.utilities, self.after.utilities
        return {"before": old, "after": new, "gain": new - old}

    @cached_property
    @np.errstate(invalid="ignore", over="ignore")
    def gain(self) -> tuple[Array, Array]:
        """Each player's gain in utility and its error, discounted to the start of `before`."""
        old, old_error = self.before.lifetime
        new, new_error = np.array(self.after.lifetime) * np.exp(self.before.discounting - self.after.discounting)
        error = old_error + new_error
        return new - old, np.where(np.isinf(old) != np.isinf(new), 0, error)  # No error makes up an infinite gain.

    @cached_property
    def outcome(self) -> Array:
        gain, error = self.gain
        if self.obstacle():
            error = np.full(len(gain), np.inf)
        return np.array(OUTCOMES, object)[np.select([gain > error, gain < -error], [0, 1], 2)]

    @cached_property
    def equivalents(self) -> Array:
        return self._equivalents(None)

    def _equivalents(self, groups: Any) -> Array:
        return consumption_equivalent(self.before, self.gain[0], groups)

    def shares(self) -> dict[str, str]:
        """The share of the players with each outcome that somebody has, as the text and the figure give it."""
        weight = self.before.scenario.population.weight
        return {name: _percent(weight @ (self.outcome == name)) for name in OUTCOMES if name in self.outcome}

    def mismatch(self) -> str:
        """Why the players cannot be matched, if they cannot."""
        return comparability.mismatch(self.before, self.after)

    def obstacle(self) -> str:
        """Why there is no telling who gains, if there is none."""
        return self.mismatch() or self._uncleared

    @cached_property
    def _uncleared(self) -> str:
        results = {"before": self.before, "after": self.after}
        names = [f"`{name}`" for name, result in results.items() if comparability.is_far_from_clearing(result)]
        return f"{' and '.join(names)} did not come near an equilibrium" if names else ""

    def changed_preferences(self) -> list[str]:
        """The names of what utility is measured with, and differs between the results or their stages."""
        return [] if self.mismatch() else comparability.changed_preferences(self.before, self.after)

    def spans_differ(self) -> bool:
        """Whether the two results sum utility over different spans of time."""
        return len({(x.timeline.starts[0], x.timeline.horizon) for x in (self.before, self.after)}) > 1

    def _shared_span(self) -> tuple[float, float]:
        starts, ends = zip(self.before.timeline.even(1), self.after.timeline.even(1))
        return max(starts), min(ends)

    def _shared_prices(self) -> list[str]:
        old, new = (columns.prices(x, np.empty(0)) for x in (self.before, self.after))
        return [name for name in old if name in new]

    # The summary

    def findings(self) -> dict[str, str]:
        """The summary as a short table."""
        rows = {_subject(name): change for name, change in self._price_changes().items()}
        if self.obstacle():
            return rows
        titles = dict(zip(OUTCOMES, ("Players who gain", "Players who lose", "Within the error")))
        rows |= {
            titles[outcome]: share for outcome, share in ({"gains": "0.0%", "loses": "0.0%"} | self.shares()).items()
        }
        rows["Mean gain in utility"] = self._mean_gain()
        title = "As shares of consumption" if self.has_equivalents() else "Gains in utility"
        return rows | {title: self._range()}

    def cautions(self) -> list[str]:
        results = {"before": self.before, "after": self.after}
        cautions = [f"`{name}` did not converge ({x.status})." for name, x in results.items() if not x.converged]
        if self.spans_differ():
            cautions.append("The utilities are sums over different spans of time.")
        if self.mismatch():
            return cautions
        old = self.before.stages[0].scenario.population
        if not np.allclose(old.weight, self.after.scenario.population.weight, rtol=1e-9, atol=0):
            cautions.append("The players' weights differ; shares and means use those of `before`.")
        if changed := self.changed_preferences():
            cautions.append(
                f"Preferences differ ({listing(changed)}), so the two utilities are not comparable: "
                "neither the gains nor their shares of consumption tell who is better off."
            )
        return cautions

    def has_equivalents(self) -> bool:
        """Whether every player's gain is worth some share of consumption. If not, all gains are given in utility."""
        return bool(np.isfinite(self.equivalents).all())

    def _price_changes(self) -> dict[str, str]:
        start, end = self._shared_span()
        changes = {}
        for name in self._shared_prices() if start <= end else ():
            table = self.prices(of=name)
            t, old, new, _ = table.iloc[table["change"].abs().fillna(-1).argmax()]
            changes[name] = (
                "is unchanged" if old == new else f"changes most at t = {t:.4g}, from {old:.6g} to {new:.6g}"
            )
        return changes

    @np.errstate(invalid="ignore")
    def _mean_gain(self) -> str:
        first = self.before.stages[0].scenario
        start = first.economy.start
        mean = Groups.everybody(first.population.weight).means(self.gain[0])[0]
        return f"{mean:.4g}" + (f", discounted to t = {start:g}" if np.any(self.before.discounting) else "")

    def _range(self) -> str:
        """Of everybody's gains, in the measure that the figure uses."""
        if self.has_equivalents():
            return _percent_range(self.equivalents)
        gains = pd.Series(self.gain[0])
        return f"from {gains.min():+.3g} to {gains.max():+.3g}"

    def _who_gains(self) -> list[str]:
        shares = {"gains": "0.0%", "loses": "0.0%"} | self.shares()
        rest = f", and for {shares['unclear']} the change is within the error" if "unclear" in shares else ""
        verdict = (
            f"By weight, {shares['gains']} of the players gain and {shares['loses']} lose{rest}. "
            f"The mean gain in utility is {self._mean_gain()}."
        )
        if self.has_equivalents():
            return [verdict, f"As shares of consumption, the changes are worth {self._range()}."]
        lacking = np.flatnonzero(~np.isfinite(self.equivalents))
        whom = f"player {lacking[0]}" if len(lacking) == 1 else f"{len(lacking):,} players, such as player {lacking[0]}"
        lines = [
            verdict,
            f"In utility, the changes run {self._range()}.",
            f"For {whom}, no share of consumption is worth the change: the consumption equivalent is NaN.",
        ]
        if {*np.delete(self.outcome, lacking)} == {*self.outcome}:  # Otherwise it would hide all winners or losers.
            span = _percent_range(np.delete(self.equivalents, lacking))
            lines.append(f"For the rest alone, the changes are worth {span} of consumption.")
        return lines

    def __repr__(self) -> str:
        lines = [f"{_subject(name)} {change}." for name, change in self._price_changes().items()]
        lines += [f"Players are not compared: {self.obstacle()}."] if self.obstacle() else self._who_gains()
        return "\n".join([*lines, *self.cautions()])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())


def _subject(price: str) -> str:
    return "The price" if price == "price" else f"The price {price}"


def _percent_range(shares: Array) -> str:
    return f"from {100 * shares.min():+.3g}% to {100 * shares.max():+.3g}%"


def _percent(share: float) -> str:
    """To one decimal, but never rounded to nobody or to everybody."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1 - 1e-12:
        return "over 99.9%"
    return f"{share:.1%}"
