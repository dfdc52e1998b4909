"""The players' endowments, weights and own parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import ScenarioError
from abm.population.entries import HOLDINGS, Density, as_labels
from abm.population.origin import Origin
from abm.util.checks import listing, number, suggest, wrong


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """Who plays. The arrays are read-only, with one entry per player, and the weights sum to 1."""

    holdings: dict[str, np.ndarray]  # in the economy's order
    weight: np.ndarray
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    labels: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    dropped: int = 0
    density: Density | None = None
    rows: np.ndarray | None = None  # Each player's row in its file, or -1 if it joined later.
    origin: Origin = field(default_factory=Origin)

    def __post_init__(self) -> None:
        for array in (*self.holdings.values(), self.weight, self.labels, *self.parameters.values()):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # Copies and pickles forget that an array was read-only.

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def a(self) -> np.ndarray:
        return self.holdings["a"]

    @property
    def k(self) -> np.ndarray:
        if "k" not in self.holdings:
            raise AttributeError("the economy has one asset, so its players have no k")
        return self.holdings["k"]

    def __repr__(self) -> str:
        return f"<Population of {len(self):,}>"

    def frame(self) -> pd.DataFrame:
        """A table that rebuilds these players exactly. Its holdings are already divided by `unit`."""
        labels = {} if self.labels is None else {"label": self.labels}
        return pd.DataFrame({**self.holdings, "weight": self.weight, **labels, **self.parameters})

    def take(self, rows: Any, weight: Any = None) -> "Population":
        """The players that `rows` indexes, with these relative weights or else their own."""
        size = len(self.weight[rows])
        if not size:
            raise ScenarioError("population: a population needs at least one player.")
        return self._changed(
            holdings={name: values[rows] for name, values in self.holdings.items()},
            weight=self.weight[rows] if weight is None else _column(weight, "weight", size),
            parameters={name: values[rows] for name, values in self.parameters.items()},
            labels=None if self.labels is None else self.labels[rows],
            rows=None if self.rows is None else self.rows[rows],
        )

    def with_holdings(self, /, *in_order: Any, **by_name: Any) -> "Population":
        """The same players with other holdings, in the economy's units. Those that are not given stay."""
        if len(in_order) > len(self.holdings):
            raise ScenarioError(f"population: {len(in_order)} holdings, but the players have {listing(self.holdings)}.")
        given = dict(zip(self.holdings, in_order)) | by_name
        self._check_holdings(given)
        return self._changed(holdings=self.holdings | {x: _column(given[x], x, len(self)) for x in given})

    def holding_only(self, names: Sequence[str]) -> "Population":
        """The same players with those of these holdings that they have, in this order."""
        kept = {name: self.holdings[name] for name in names if name in self.holdings}
        if list(kept) == list(self.holdings):
            return self
        lost = [name for name in self.holdings if name not in kept]
        notes = tuple(f"The economy has no holding {name}, so the players' {name} is left out." for name in lost)
        return self._changed(holdings=kept, notes=self.notes + notes)

    def joined(
        self,
        a: float,
        k: float | None,
        weight: float,
        label: Any = None,
        parameters: Mapping[str, float] = {},
        further: Mapping[str, float] = {},
    ) -> "Population":
        """With one more player, last, whose share of the new population is `weight`. With one asset, k is None."""
        held = {"a": a, **({} if k is None else {"k": k}), **further}
        self._check_holdings(held)
        if lacking := [name for name in self.holdings if name not in held]:
            raise ScenarioError(f"Each player holds {listing(lacking)}, so give the new player's too.")
        if not 0 <= (share := number(weight, "weight")) < 1:
            raise wrong("weight", "the new player's share of the population, from 0 and below 1", weight)
        if unknown := [name for name in parameters if name not in self.parameters]:
            raise ScenarioError(
                f"{unknown[0]}: the players have no values of their own for this"
                f"{suggest(unknown[0], self.parameters)}, so a new player cannot have one."
            )
        if missing := [name for name in self.parameters if name not in parameters]:
            raise ScenarioError(f"Each player has its own {listing(missing)}, so give the new player's too.")
        labels = self.labels
        if labels is not None or label is not None:
            labels = np.append(np.full(len(self), "", object) if labels is None else labels, as_labels([label]))
        return self._changed(
            holdings={x: np.append(values, number(held[x], x)) for x, values in self.holdings.items()},
            weight=np.append(self.weight * (1 - share), share),
            parameters={x: np.append(values, number(parameters[x], x)) for x, values in self.parameters.items()},
            labels=labels,
            rows=None if self.rows is None else np.append(self.rows, -1),
        )

    def _check_holdings(self, names: Collection[str]) -> None:
        for name in names:
            if name not in self.holdings:
                raise ScenarioError(f"{name}: the players have no such holding, only {listing(self.holdings)}.")

    def _changed(self, **fields: Any) -> "Population":
        return checked(replace(self, **fields, origin=self.origin.detached(), density=None))

    def locate(self, row: int) -> str:
        """Name a player in a message, as in "player 3 ('Ana', row 5 of homes.csv)"."""
        details = []
        if self.labels is not None and self.labels[row]:
            details.append(repr(self.labels[row]))
        if self.rows is not None and self.rows[row] >= 0:
            details.append(f"row {self.rows[row]} of {self.origin.source}")
        return f"player {row}" + (f" ({', '.join(details)})" if details else "")

    def scale_hint(self) -> str | None:
        """Suggest a `unit` if the median of the nonzero max(|a|, |k|) is over 20 or under 1/20.

        Not if some parameter of the players is in the same money, as `unit` would leave that as it is.
        """
        money = [name for name in HOLDINGS if name in self.holdings]
        size = np.max([abs(self.holdings[name]) for name in money], axis=0)
        held = (size > 0) & (self.weight > 0)
        if not held.any():
            return None
        typical = np.quantile(size[held], 0.5, weights=self.weight[held], method="inverted_cdf")
        others = [self.weight @ np.abs(values) for values in self.parameters.values()]
        if 1 / 20 <= typical <= 20 or any(
            1 / 20 <= other / typical <= 20 and not 1 / 20 <= other <= 20 for other in others
        ):
            return None
        unit = float(f"{typical * self.origin.unit:.1g}")
        remedy = f"set unit = {unit:.12g} in [population]"
        if not self.origin.recipe:
            remedy = f"divide {' and '.join(money)} by {unit:.12g}, as `unit` does in [population]"
        return f"Typical holdings are {typical:.3g}; if the economy expects them near 1, {remedy}."


def _column(values: Any, name: str, size: int) -> np.ndarray:
    try:
        column = np.array(values, float)
    except (TypeError, ValueError):
        raise wrong(f"population.{name}", "a number for each player", values) from None
    if column.shape != (size,):
        raise ScenarioError(f"population.{name}: {column.size:,} values for {size:,} players. Give one for each.")
    return column


def checked(population: Population) -> Population:
    """These players with weights that sum to 1, once all their numbers are known to be valid."""
    columns = {**population.holdings, "weight": population.weight, **population.parameters}
    for name, values in columns.items():
        valid = np.isfinite(values) & (values >= 0) if name == "weight" else np.isfinite(values)
        if not valid.all():
            row = int(valid.argmin())
            rule = "finite and not negative" if name == "weight" else "finite"
            raise ScenarioError(f"population.{name}: {population.locate(row)} has {values[row]:g}. It must be {rule}.")
    return replace(population, weight=_shares(population.weight))


def _shares(weight: np.ndarray) -> np.ndarray:
    """Weights that sum to 1. Those that already do, up to rounding, keep their bits."""
    largest = weight.max()
    if largest == 0:
        raise ScenarioError("population.weight: every weight is zero. Give some player a positive weight.")
    if largest <= 1 and abs(weight.sum() - 1) < 1e-14:
        return weight
    weight = np.ldexp(weight, -np.frexp(largest)[1])  # Exact, and the sum cannot overflow.
    return weight / weight.sum()
