"""Every player's answer to the same announced paths, held in groups of one kind."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abm.control.answer import Answer, Group, joined, unsolved
from abm.control.engine import Engine
from abm.control.pontryagin import sampling, sensitivity
from abm.control.problem import Problem
from abm.control.radau import Radau
from abm.control.trajectories import Array, Hermite
from abm.control.welfare import lifetime_utility

BATCH = 2560  # players; fixed, so that sums do not depend on the number of threads
RADAU_BATCH = BATCH // 5  # players with corners, whose plans are much longer
_MOST_POINTS = 200_000  # sampled at once
_MOST_EXPONENT = 200  # of a discount factor that leaves room, above underflow, for a plan's own discounting


@dataclass(frozen=True, eq=False)
class Plans:
    """Each player is in one of the `groups`, unless `twins` names another in its place, whose problem is the same."""

    problem: Problem
    groups: tuple[Group, ...]
    engine: Engine
    twins: Array | None = None
    _last_read: dict[int, Array] = field(default_factory=dict, init=False)

    @classmethod
    def gathered(cls, problem: Problem, groups: Iterable[Group], engine: Engine, twins: Array | None = None) -> "Plans":
        """With one group for each kind of plan in each batch of players, none of which a given group may straddle."""
        parts: dict[tuple[int, str, int], list[Group]] = {}
        for group in groups:
            first = group.players[0]
            kind = type(group.answer.paths)
            parts.setdefault((first // BATCH, kind.__name__, first // batch_size(kind)), []).append(group)
        return cls(problem, tuple(_merged(parts[key]) for key in sorted(parts)), engine, twins)

    @classmethod
    def none(cls, problem: Problem) -> "Plans":
        """Plans that are NaN throughout. Batches whose players begin at the same times share theirs."""
        groups: list[Group] = []
        for players in batches(np.arange(len(problem))):
            is_alike = groups and np.array_equal(problem.start[players], problem.start[groups[-1].players])
            groups.append(Group(players, groups[-1].answer if is_alike else unsolved(problem.take(players))))
        return cls(problem, tuple(groups), Engine())

    def by_player(self, values: Iterable[Array]) -> Array:
        """One array from one for each group, with the players along the last axis."""
        joined = np.concatenate(list(values), axis=-1)
        return joined if self._order is None else joined[..., self._order]

    @cached_property
    def _order(self) -> Array | None:
        players = np.concatenate([group.players for group in self.groups])
        if self.twins is None and (np.diff(players) > 0).all():
            return None
        places = np.empty(len(self.problem), dtype=int)
        places[players] = np.arange(len(players))
        return places if self.twins is None else places[self.twins]

    def _rows(self, group: Group, players: Any) -> Array:
        """Where these players' plans are in their group's answer."""
        return np.searchsorted(group.players, players if self.twins is None else self.twins[players])

    def pooled(self, weight: Array) -> Array:
        """With each player's weight given to the one in the `groups` who stands for it."""
        return weight if self.twins is None else np.bincount(self.twins, weight, len(weight))

    def unshared(self) -> Iterator[Group]:
        """Groups that have every player, made one batch at a time."""
        if self.twins is None:
            yield from self.groups
            return
        for players in batches(np.arange(len(self.problem)), RADAU_BATCH):
            yield from (Group(players[own], answer) for own, answer in self.take(players).groups)

    @cached_property
    def error(self) -> Array:
        return self.by_player(group.answer.error for group in self.groups)

    @property
    def drift(self) -> Array:
        return self.by_player(group.answer.drift for group in self.groups)

    @property
    def counts(self) -> Array:
        """Of each player's nodes."""
        return self.by_player(group.answer.paths.counts for group in self.groups)

    @cached_property
    def solved(self) -> bool:
        return bool(np.isfinite(self.error).all())

    @cached_property
    def _home(self) -> Array:
        return self.by_player(np.full(len(group.players), n, np.int32) for n, group in enumerate(self.groups))

    def are(self, kind: type) -> Array:
        """Whose plan is of this kind."""
        return np.array([isinstance(group.answer.paths, kind) for group in self.groups])[self._home]

    def has(self, kind: type) -> bool:
        return any(isinstance(group.answer.paths, kind) for group in self.groups)

    @property
    def has_corners(self) -> bool:
        """Whether the interior-point method found some plan."""
        return any(type(group.answer.paths) is Radau for group in self.groups)

    def take(self, players: Any) -> "Plans":
        """The plans of some players, given in rising order, and numbered anew. There is one group for each kind."""
        players = np.asarray(players)
        homes = self._home[players]
        parts: dict[type, list[Group]] = {}
        for home in np.unique(homes):
            whose, answer = group = self.groups[home]
            own = np.flatnonzero(homes == home)
            part = answer if np.array_equal(players[own], whose) else answer.take(self._rows(group, players[own]))
            parts.setdefault(type(answer.paths), []).append(Group(own, part))
        return Plans(self.problem.take(players), tuple(map(_merged, parts.values())), self.engine)

    def at_nodes(self, player: int, name: str) -> Array:
        """One field of one player at the announced nodes. Reading the players in order samples each group once."""
        home = self._home[player]
        players, answer = group = self.groups[home]
        if home not in self._last_read:
            if len(self._last_read) > 2:
                self._last_read.clear()
            self._last_read[home] = self._sample(self.problem.take(players), answer.paths, self.problem.nodes)
        return self._last_read[home][self.problem.fields.index(name), self._rows(group, player)].copy()

    def each(self, function: Callable[[Array, Problem, Any], Any]) -> Iterator[Any]:
        """Apply a function to each group's players, problem and paths."""
        return self.engine.map(lambda x: function(x.players, self.problem.take(x.players), x.answer.paths), self.groups)

    def _sample(self, problem: Problem, paths: Hermite | Radau, times: Array, rows: Any = slice(None)) -> Array:
        if isinstance(paths, Radau):
            return paths.sample(problem, times)[rows]
        return self.engine.sample(problem, paths, times, rows)

    def sample(self, times: Array, fields: tuple[str, ...] | None = None) -> Array:
        """Values by (field, player, time), at rising times. The default is all of `problem.fields`."""
        fields = self.problem.fields if fields is None else fields
        rows = [self.problem.fields.index(name) for name in fields]
        values = np.empty((len(rows), len(self.problem), len(times)))

        def fill(players: Array, problem: Problem, paths: Hermite | Radau) -> None:
            for part in _parts(len(times), len(paths)):
                values[:, players, part] = self._sample(problem, paths, times[part], rows)

        list(self.each(fill))
        return values if self.twins is None else values[:, self.twins]

    def means(self, times: Array, weight: Array) -> Array:
        """Weighted means by (field, time), at rising times: `problem.fields`, then each market's term but e."""
        h = self.problem.hamiltonian
        held = len(h.variables.held)
        further = len(h.variables.markets) - 1
        weight = self.pooled(weight)

        def sums(players: Array, problem: Problem, paths: Hermite | Radau) -> Array:
            if isinstance(paths, Hermite) and not further:
                return self.engine.sums(problem, paths, times, weight[players])
            parts = []
            for part in _parts(len(times), len(paths)):
                values = self._sample(problem, paths, times[part])
                rows = [weight[players] @ values]
                if further:
                    terms = h.evaluate("observe", *values[:held], *problem.given(times[part], np.s_[:, None]))
                    rows.append(weight[players] @ terms[1:-2])
                parts.append(np.vstack(rows))
            return np.hstack(parts)

        total = np.zeros((len(self.problem.fields) + further, len(times)))
        return sum(self.each(sums), total) if len(times) else total

    def price_terms(self, times: Array, weight: Array) -> Array:
        """By (row, time): each further price's direct effect on its own sum; then the sums of the terms' sizes."""
        variables = self.problem.variables
        prices = slice(len(variables.markets) - len(variables.prices), len(variables.markets))
        weight = self.pooled(weight)

        def sums(players: Array, problem: Problem, paths: Hermite | Radau) -> Array:
            parts = []
            for part in _parts(len(times), len(paths)):
                held = self._sample(problem, paths, times[part], slice(len(variables.held)))
                terms = problem.hamiltonian.evaluate("observe", *held, *problem.given(times[part], np.s_[:, None]))
                if isinstance(paths, Radau):
                    slopes = paths.own_slopes(problem, times[part])
                else:
                    slopes = sensitivity.own_slopes(problem, paths, times[part])
                parts.append(weight[players] @ np.concatenate([slopes[prices], np.abs(terms[prices])]))
            return np.hstack(parts)

        total = np.zeros((2 * len(variables.prices), len(times)))
        return sum(self.each(sums), total) if total.size else total

    def utility(self, origin: float = 0.0) -> Array:
        """Each player's utility, discounted to the time `origin`, and the error of its tail at a singular horizon."""

        def total(_: Array, problem: Problem, paths: Hermite | Radau) -> Array:
            gains = paths.gains(problem, origin) if isinstance(paths, Radau) else self._gains(problem, paths, origin)
            return lifetime_utility(problem, paths, gains, origin)

        return self.by_player(self.each(total))

    def utility_until(self, t: float, origin: float = 0.0) -> Array:
        """The part of that utility which is gained before time t."""
        times = np.array([t])
        states = [self.problem.fields.index(name) for name in self.problem.variables.states]

        def gained(_: Array, problem: Problem, paths: Hermite | Radau) -> Array:
            if isinstance(paths, Radau):
                return paths.total(paths.gains(problem, origin, until=t))
            cut = paths.including(times)
            cut = cut.with_states(cut.y.copy())
            cut.y[cut.t == t] = self.engine.sample(problem, paths, times)[states, :, 0].T
            return cut.total(np.where(cut.t < t, self._gains(problem, cut, origin), 0))

        return self.by_player(self.each(gained))

    def _gains(self, problem: Problem, paths: Hermite, origin: float) -> Array:
        """An engine discounts to time 0, which underflows if the origin is late enough."""
        exponent = np.broadcast_to(problem.constants[0] * origin, len(paths))
        if np.abs(exponent).max() > _MOST_EXPONENT:
            return sampling.gains(problem, paths, origin)
        gains = self.engine.gains(problem, paths)
        return gains * np.exp(exponent)[paths.owner] if origin else gains

    def with_ending(self, **changes: Any) -> "Plans":
        return replace(self, problem=replace(self.problem, ending=replace(self.problem.ending, **changes)))


@dataclass(frozen=True, slots=True)
class Plan:
    """One player's, among `plans`."""

    plans: Plans
    index: int

    def path(self, name: str) -> Array:
        return self.plans.at_nodes(self.index, name)

    @property
    def answer(self) -> Answer:
        return self.plans.take([self.index]).groups[0].answer


def batch_size(kind: type) -> int:
    return RADAU_BATCH if kind is Radau else BATCH


def batches(players: Array, size: int = BATCH) -> list[Array]:
    """Rising numbers, cut where they pass a multiple of `size`."""
    return np.split(players, np.flatnonzero(np.diff(players // size)) + 1) if len(players) else []


def _merged(groups: list[Group]) -> Group:
    players = np.concatenate([group.players for group in groups])
    answer = joined([group.answer for group in groups])
    if (np.diff(players) > 0).all():
        return Group(players, answer)
    return Group(np.sort(players), answer.take(np.argsort(players)))


def _parts(times: int, players: int) -> list[slice]:
    size = max(1, _MOST_POINTS // players)
    return [slice(n, n + size) for n in range(0, times, size)]
