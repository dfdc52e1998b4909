"""A model's players, in the population's order, and the changes that are made to them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from abm.control.plans import Plan, Plans
from abm.errors import ScenarioError
from abm.population.players import Population
from abm.results.cast import Role
from abm.scenario import Scenario
from abm.simulation.constructors import Constructor
from abm.util.checks import check_keys, number, wrong
from abm.util.machine import without_collecting

Player = Any  # the agents import this module

_OURS = {"model", "unique_id", "pos", "index", "_plan", "_endowment"}  # what a player has that its user did not set


class Endowment(tuple):
    """A number for each holding, in the economy's order. A holding's name also serves as an index."""

    names: tuple[str, ...]

    def __new__(cls, values: Sequence[float], names: tuple[str, ...] = ()) -> "Endowment":
        endowment = super().__new__(cls, values)
        endowment.names = names
        return endowment

    def __getitem__(self, key: Any) -> Any:
        return dict(zip(self.names, self))[key] if isinstance(key, str) else super().__getitem__(key)


class Roster:
    """Players of the `plain` class are made when they are first asked for, as a crowd may never need to be."""

    def __init__(self, scenario: Scenario, plain: Any, model: Any, on_change: Callable[[], None]) -> None:
        self.plain = plain
        self.variables = variables = scenario.formulas.variables
        self.path_names = (*variables.held, *["e"] * variables.has_capital, *variables.costates)
        self._model = model
        self._on_change = on_change
        self._scenario = scenario
        self._checked = scenario  # the last that was known to be valid as a whole
        self._population = scenario.population
        self._is_frozen = False
        self._calling: Constructor | None = None  # while a player is being made
        self._endowed: set[Player] = set()  # those whose new endowments are not yet in the population
        self._players: list[Player] | None = None
        self._plans: Plans | None = None

    def __len__(self) -> int:
        return len(self._population)

    @property
    def scenario(self) -> Scenario:
        """With the players as they now are. It is a new object after each change."""
        if self._endowed:
            self._population = self._endowed_population(self._population)
            self._endowed = set()
        if self._scenario.population is not self._population:
            self._scenario = self._scenario.with_population(self._population)
            self._population = self._scenario.population
        return self._scenario

    @property
    def players(self) -> list[Player]:
        if self._players is None:
            self.enrol(self.plain)
        return [] if self._players is None else self._players

    def enrol(self, classes: Any) -> None:
        """Make the players, of one class or of one for each."""
        classes = [classes] * len(self) if isinstance(classes, type | partial) else classes
        if not isinstance(classes, Sequence | np.ndarray) or isinstance(classes, str):
            raise wrong("player_class", "a subclass of abm.Player, or a list with one for each player", classes)
        if len(classes) != len(self):
            raise ScenarioError(f"player_class: {len(classes):,} classes for {len(self):,} players. Give one for each.")
        distinct = {id(kind): kind for kind in classes}
        constructors = {key: Constructor(kind, self.plain) for key, kind in distinct.items()}
        self._players = []
        with without_collecting():
            for kind in classes:
                self._make(constructors[id(kind)])
        if self._plans is not None:
            self.deal(self._plans)

    def vacancy(self, kind: type, index: int | None) -> int:
        """The index of the player who is being made, given that which its `__init__` has passed on, if any."""
        constructor = self._calling
        if constructor is None:
            raise ScenarioError(
                f"{kind.__name__}: a model makes its own players, as each needs an endowment. In place of "
                f"{kind.__name__}(model, ...), call model.add_player(..., player_class={kind.__name__})."
            )
        if index is None and constructor.index_argument not in (None, "index"):
            raise constructor.unfilled(str(constructor.index_argument))
        self._calling = None
        return len(self.players)

    def _make(self, constructor: Constructor) -> None:
        players = self.players
        index = [len(players)] if constructor.index_argument else []
        self._calling = constructor
        try:
            players.append(constructor.kind(self._model, *index, **constructor.keywords))
        finally:
            self._calling = None

    def deal(self, plans: Plans) -> None:
        """Hand each player its own of these plans."""
        self._plans = plans
        for index, player in enumerate(self._players or ()):
            player.plan = Plan(plans, index)

    def with_own_steps(self) -> list[Player]:
        """The players whose answer no engine can give for them."""
        return [x for x in self._players or () if x.choose is not None or type(x).step is not self.plain.step]

    def roles(self) -> dict[int, Role]:
        """By index, the players who are not of the plain class or have a rule."""
        made: list[Player] = self._players or []
        special = (x for x in made if type(x) is not self.plain or x.choose is not None)
        return {x.index: Role.of(x, _OURS) for x in special}

    def locate(self, index: int) -> str:
        return self._population.locate(index)

    def describe(self, index: int) -> str:
        """With the player's class, unless that is the plain one."""
        kind = type(self._players[index]) if index < len(self._players or ()) else self.plain  # type: ignore[index]
        return self.locate(index) + f", of class {kind.__name__}" * (kind is not self.plain)

    def endowment(self, index: int) -> tuple[float, ...]:
        return tuple(float(held[index]) for held in self._population.holdings.values())

    def weight(self, player: Player) -> float:
        return float(self._population.weight[player.index]) if self._has(player) else 0.0

    def label(self, player: Player) -> str | None:
        labels = self._population.labels
        return str(labels[player.index]) if labels is not None and self._has(player) else None

    def endow(self, player: Player, holdings: Any) -> tuple[float, ...]:
        """Check a player's new endowment, and note the change."""
        self._check_not_frozen()
        if not self._has(player):
            raise ScenarioError("endowment: this player has been removed from its model.")
        where = f"the endowment of {self.describe(player.index)}"
        names = self.variables.holdings
        if isinstance(holdings, Mapping):
            check_keys(holdings, where, names)
            holdings = [holdings.get(name, old) for name, old in zip(names, player.endowment)]
        elif isinstance(holdings, Real) and len(names) == 1:
            holdings = [holdings]
        if isinstance(holdings, str) or not hasattr(holdings, "__len__") or len(holdings) != len(names):
            raise wrong(where, f"a number for each of ({', '.join(names)})", holdings)
        endowment = tuple(number(x, where) for x in holdings)
        self._check(self._population, player.index, endowment)
        self._endowed.add(player)
        self._on_change()
        return endowment

    def admit(self, kind: type, a: float, k: float | None, weight: float | None, label: Any, keywords: dict) -> Player:
        """The `keywords` are further holdings, the player's own parameters, and arguments of its class."""
        self._check_not_frozen()
        constructor = Constructor(kind, self.plain)
        players = self.players
        before = self._population
        further = {name: x for name, x in keywords.items() if name in before.holdings}
        for_class = {name: x for name, x in keywords.items() if name in constructor.arguments}
        taken = {*further, *for_class} - {*before.parameters}
        parameters = {name: x for name, x in keywords.items() if name not in taken}
        constructor.keywords |= for_class
        share = 1 / (len(self) + 1) if weight is None else weight
        population = before.joined(a, k, share, label, parameters, further)
        self._check(population, len(self), tuple(held[-1] for held in population.holdings.values()))
        self._population = population
        try:
            self._make(constructor)
        except BaseException:
            self._population = before
            self._endowed &= set(players)
            raise
        self._endowed.add(players[-1])  # a scenario that its `__init__` has read is one without it
        self._on_change()
        return players[-1]

    def dismiss(self, player: Player) -> None:
        if not self._has(player):
            return
        self._check_not_frozen()
        if not (np.delete(self._population.weight, player.index) > 0).any():
            last = "the last player" + " with any weight" * (len(self) > 1)
            raise ScenarioError(f"cannot remove {self.describe(player.index)}: it is {last}. Add another first.")
        self._population = self._population.take(np.delete(np.arange(len(self)), player.index))
        self._endowed.discard(player)
        del self.players[player.index]
        for later in self.players[player.index :]:
            later.index -= 1
        self._on_change()

    def check_changes(self) -> None:
        """What only all the changes together can satisfy, such as that bonds still sum to their supply."""
        if self.scenario is not self._checked:
            self.scenario.check_stocks()
            self._checked = self.scenario

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """While a price is being tried, which may yet be withdrawn, the players cannot be changed."""
        self._is_frozen = True
        try:
            yield
        finally:
            self._is_frozen = False

    def _check_not_frozen(self) -> None:
        if self._is_frozen:
            raise ScenarioError("players can be changed, added or removed only between the model's steps")

    def _has(self, player: Player) -> bool:
        """Also while the player is still being made."""
        made = self._players or []
        return made[player.index] is player if player.index < len(made) else player.index == len(made) < len(self)

    def _check(self, population: Population, index: int, endowment: tuple[float, ...]) -> None:
        """Refuse an endowment that the scenario would refuse. The others are read only if their means may matter."""
        alone = population.take([index], [1.0]).with_holdings(*([x] for x in endowment))
        with suppress(ScenarioError):
            self._scenario.with_population(alone)
            return
        self._scenario.with_population(_with_endowments(self._endowed_population(population), {index: endowment}))

    def _endowed_population(self, population: Population) -> Population:
        return _with_endowments(population, {player.index: player.endowment for player in self._endowed})


def _with_endowments(population: Population, endowments: Mapping[int, Sequence[float]]) -> Population:
    holdings = np.array(list(population.holdings.values()))
    for index, endowment in endowments.items():
        holdings[:, index] = endowment
    return population.with_holdings(*holdings)
