"""Mesa's register of agents, for a model whose players may be made long after its market."""

from typing import TYPE_CHECKING, Any

from abm.errors import ScenarioError
from abm.simulation import mesa_versions
from abm.simulation.roster import Roster

if TYPE_CHECKING:
    from mesa import Model
else:
    Model = object


class Registry(Model):
    """To be mixed into a Mesa model. Each of Mesa's ways of asking for the agents makes the players first.

    It looks as if they had been made first, too: they lead the agents, with the ids 1 to N, and the market is N + 1.
    """

    market: Any

    def _keep(self, roster: Roster, players: Any) -> None:
        """`players` is an empty `AgentSet`."""
        self.roster = roster
        self._players = players
        self._unmade = range(1, len(roster) + 1)  # the ids that are kept for players
        self._last_id = len(roster)

    def register_agent(self, agent: Any) -> None:
        super().register_agent(agent)
        mesa_versions.release(agent)
        is_player = isinstance(agent, self.roster.plain)
        if is_player:
            self._players.add(agent)
        if is_player and self._unmade:
            agent.unique_id = self._unmade[0]
            self._unmade = self._unmade[1:]
            if not self._unmade:
                self._put_players_first()
        else:
            agent.unique_id = self._last_id = self._last_id + 1

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        self._players.discard(agent)

    def remove_all_agents(self) -> None:
        raise ScenarioError(
            "remove_all_agents: a model needs its Market and at least one player, so nobody was removed. "
            "Remove players one by one, or make a new model."
        )

    @property
    def agents(self) -> Any:
        return self._complete(super().agents)

    @property
    def agents_by_type(self) -> Any:
        return self._complete(super().agents_by_type)

    @property
    def agent_types(self) -> Any:
        return list(self.agents_by_type)

    def _complete(self, agents: Any) -> Any:
        """This collection, once the players are in it."""
        _ = self.roster.players
        return agents

    def _put_players_first(self) -> None:
        agents, by_type = super().agents, super().agents_by_type
        for kind in [kind for kind in by_type if not issubclass(kind, self.roster.plain)]:
            by_type[kind] = by_type.pop(kind)
            for agent in by_type[kind]:
                agents.remove(agent)
                agents.add(agent)
