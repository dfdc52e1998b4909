"""Classes of player, written as Mesa's users write them."""

from functools import partial

import pytest

import abm
from tests.agents.common import TRIO


class Thrifty(abm.Player):
    def __init__(self, model, thrift=0.5):
        super().__init__(model)
        self.thrift = thrift

    def choose(self, a, k, p, t):
        return (1 - self.thrift) * k, 0.1 * k


class Passing(Thrifty):
    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)


class Numbered(abm.Player):
    def __init__(self, model, n, thrift=0.5):
        super().__init__(model, n)
        self.thrift = thrift


class Needy(Thrifty):
    def __init__(self, model, thrift):
        super().__init__(model, thrift)


def test_a_subclass_keeps_its_own_arguments():
    model = abm.GrowthModel("bequest", **TRIO, player_class=[Numbered, Passing, partial(Needy, thrift=0.2)])
    newcomer = model.add_player(1, 2, player_class=Thrifty, thrift=0.75)
    assert [(x.index, x.thrift) for x in model.players] == [(0, 0.5), (1, 0.5), (2, 0.2), (3, 0.75)]
    assert newcomer.c[0] == pytest.approx(0.5)


def test_such_players_live_through_a_surprise():
    result = abm.solve("bequest", a=[1], k=[2], price=1, player_class=partial(Thrifty, thrift=0.75))
    players = result.surprise(0.5, price=2).players([0.75])
    assert players.c[0] == pytest.approx(0.25 * players.k[0])


def test_an_index_is_never_taken_for_another_argument():
    with pytest.raises(abm.ScenarioError, match="Needy: .* Give thrift a default"):
        abm.GrowthModel("bequest", **TRIO, player_class=Needy)


@pytest.mark.parametrize(
    ("deed", "message"),
    [
        (lambda model: Thrifty(model, 0.3), r"add_player\(..., player_class=Thrifty\)"),
        (lambda model: model.remove_all_agents(), "nobody was removed"),
        (lambda model: model.market.remove(), "Market cannot be removed"),
    ],
)
def test_what_a_model_cannot_bear_is_refused_and_changes_nothing(deed, message):
    model = abm.GrowthModel("bequest", **TRIO, iterations=0)
    with pytest.raises(abm.ScenarioError, match=message):
        deed(model)
    assert [x.unique_id for x in model.agents] == [1, 2, 3, 4] and not model.running
    assert model.setup.population.a.tolist() == TRIO["a"]
