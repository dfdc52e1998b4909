"""Groups of players: by label, by a parameter of their own, or in equal shares by initial wealth."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm.control.trajectories import Array
from abm.errors import ScenarioError
from abm.results.columns import initial_wealth
from abm.results.solution import Solution
from abm.util.checks import listing, suggest, whole, wrong

_MOST_SHARES = 10_000
_SLIVER = 1e-9  # of a group: so little of a player lies past a boundary only through rounding in the sum of the weights


@dataclass(frozen=True, eq=False)
class Groups:
    """`weight` is each group's share of the population, and `within[g, n]` is player n's share of group g."""

    names: Array
    weight: Array
    within: sparse.csr_array

    @classmethod
    def of(cls, names: Array, membership: sparse.csr_array, weight: Array) -> "Groups":
        """`membership[g, n]` is the part of player n that is in group g. In a weightless group, all count alike."""
        totals = membership @ weight
        is_weightless = totals == 0
        weighted = membership @ sparse.diags_array(weight) + sparse.diags_array(1.0 * is_weightless) @ membership
        within = sparse.csr_array(weighted)
        within.eliminate_zeros()  # A player without weight must not bring its NaN or its infinity into a mean.
        within.data /= np.repeat(within.sum(axis=1), np.diff(within.indptr))
        return cls(names, totals, within)

    @classmethod
    def everybody(cls, weight: Array) -> "Groups":
        return cls(np.zeros(1), np.ones(1), sparse.csr_array(weight[None]))

    def __len__(self) -> int:
        return len(self.names)

    def means(self, values: Array) -> Array:
        """Each group's weighted mean of values that have the players along the first axis."""
        return self.within @ np.asarray(values, float)

    def table(self, **columns: Array) -> pd.DataFrame:
        return pd.DataFrame({"group": self.names, "weight": self.weight, **columns})


def grouped(result: Solution, by: Any) -> Groups:
    """The groups that a user's `by` names. Nobody changes group, so a parameter counts as it was first given."""
    population = result.scenario.population
    if isinstance(by, Real):
        return _equal_shares(initial_wealth(result), population.weight, whole(by, "by", 1, _MOST_SHARES))
    if not isinstance(by, str):
        raise wrong("by", '"label", the name of a parameter that differs by player, or a number of groups', by)
    known = {} if population.labels is None else {"label": population.labels}
    for stage in reversed(result.stages):
        known |= stage.scenario.population.parameters
    if by not in known:
        cause = "the players have no labels" if by == "label" else f"the players have no {by!r} of their own"
        choices = f"one of {listing(known)}, or " if known else ""
        raise ScenarioError(
            f"by: {cause}{suggest(by, known)}. Give {choices}a number of groups by initial wealth, as in by=10."
        )
    names, group = np.unique(known[by], return_inverse=True)
    return Groups.of(names, _indicator(group), population.weight)


def _indicator(classes: Array) -> sparse.csr_array:
    """By (class, player): 1 where the player is of that class."""
    return sparse.csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))


def _equal_shares(wealth: Array, weight: Array, count: int) -> Groups:
    """Players of equal wealth are split alike, so that the order of the rows does not matter.

    Lined up by wealth, the population covers [0, count], and group g + 1 is the part in [g, g + 1].
    """
    _, level = np.unique(wealth, return_inverse=True)
    edges = count * np.append(0, np.cumsum(np.bincount(level, weight)))
    first = np.minimum(np.floor(edges[:-1] + _SLIVER), count - 1).astype(int)
    last = np.clip(np.ceil(edges[1:] - _SLIVER) - 1, first, count - 1).astype(int)

    # One piece for each level of wealth in each group that it reaches.
    pieces = last - first + 1
    owner = np.repeat(np.arange(len(pieces)), pieces)
    group = first[owner] + np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    length = np.minimum(edges[owner + 1], group + 1) - np.maximum(edges[owner], group)
    length[pieces[owner] == 1] = 1
    parts = sparse.csr_array((length / np.bincount(owner, length)[owner], (group, owner)), shape=(count, len(pieces)))
    return Groups.of(np.arange(1, count + 1), parts @ _indicator(level), weight)
