"""The users' own classes of agent that took part in a run."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from abm.errors import ScenarioError


@dataclass(frozen=True)
class Role:
    """An agent's class, and the attributes that its user gave it. A saved result keeps the name alone."""

    name: str
    kind: type | None = None
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, agent: Any, leave_out: Collection[str]) -> "Role":
        return cls(type(agent).__name__, type(agent), {x: y for x, y in vars(agent).items() if x not in leave_out})


@dataclass(frozen=True)
class Cast:
    """The roles of the players who were not plain ones, by index, and the market's if it was not."""

    players: dict[int, Role] = field(default_factory=dict)
    market: Role | None = None

    def names(self) -> dict[str, list[str]]:
        """The names of the classes, by the model's keyword for them."""
        roles = {"player_class": [*self.players.values()], "market_class": [*filter(None, [self.market])]}
        return {keyword: sorted({role.name for role in some}) for keyword, some in roles.items() if some}

    def require(self, purpose: str) -> None:
        roles = [*self.players.values(), *filter(None, [self.market])]
        if missing := sorted({role.name for role in roles if role.kind is None}):
            raise ScenarioError(
                f"{purpose}: this result was solved with the custom class{'es' * (len(missing) > 1)} "
                f"{', '.join(missing)}, and a saved result holds no code. Solve `result.scenario` again with "
                "`player_class` and `market_class`, and go on from that result."
            )
