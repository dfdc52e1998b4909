import numpy as np
import pytest
from scipy.integrate import simpson

import abm
from tests.results.economies import CHANGES, Thrifty, scenario, solved


def exact(stages):
    """Prices, last holdings and utilities in the `quadratic` economy, for stages (start, supply)."""
    a, k, weight = np.array([9.0, 12.0, 30.0]), np.array([0.0, 0.4, 1.0]), np.array([0.5, 0.25, 0.25])
    utility, prices = np.zeros(3), []
    for (start, supply), (end, _) in zip(stages, [*stages[1:], (1, None)]):
        price = -10 * (weight @ k + supply * (1 - start)) - supply
        i = supply - 10 * (k - weight @ k) / (1 + 10 * (1 - start))
        a, k = a - price * (i - supply) * (end - start), k + i * (end - start)
        utility -= (1 + i**2) / 2 * (end - start)
        prices.append(price)
    return prices, a, k, utility + a - 5 * k**2


def test_a_chain_of_surprises_matches_the_closed_form(surprised):
    prices, a, k, utility = exact([(0, 0.5), (0.4, 1.0), (0.7, 0.0)])
    times, stage = [1.0, 0.0, 0.4, 0.399, 0.7, 0.5], [2, 0, 1, 0, 2, 1]
    assert surprised.converged
    assert surprised.price(times) == pytest.approx(np.array(prices)[stage], abs=1e-6)
    assert surprised.market(times)["mean_i"].to_numpy() == pytest.approx(np.array([0.5, 1, 0])[stage], abs=1e-6)
    assert surprised.players(1)[["a", "k"]].to_numpy() == pytest.approx(np.column_stack([a, k]), abs=1e-6)
    assert surprised.welfare()["utility"].to_numpy() == pytest.approx(utility, abs=1e-6)
    for table in (surprised.market(), surprised.players(), surprised.inequality()):
        assert (table["t"].min(), table["t"].max()) == (0, 1)


def test_an_earlier_surprise_discards_the_later_ones(surprised):
    branch = surprised.surprise(0.5, supply=2.0)
    prices, _, _, utility = exact([(0, 0.5), (0.4, 1.0), (0.5, 2.0)])
    assert branch.price([0.1, 0.45, 0.9]) == pytest.approx(prices, abs=1e-6)
    assert branch.welfare()["utility"].to_numpy() == pytest.approx(utility, abs=1e-6)


def test_a_surprise_at_the_start_is_a_new_run(quadratic):
    result = quadratic.surprise(0, supply=2.0)
    assert result.welfare()["utility"].to_numpy() == pytest.approx(exact([(0, 2.0)])[3], abs=1e-6)


def test_with_no_change_the_continuation_reproduces_the_original():
    original = abm.solve("shock", a=[1, 2], k=[3, 1], gamma=[1.5, 3], horizon=5, engine="shooting")
    joined = original.surprise(1.7)
    for name in ("market", "players", "welfare", "inequality"):
        found, expected = getattr(joined, name)(), getattr(original, name)()
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5, abs=1e-5)
    assert joined.accuracy["price_error"] > original.accuracy["price_error"]


def test_welfare_is_discounted_at_the_rate_that_held_at_each_time(quadratic):
    result = quadratic.surprise(0, discount_rate=0.5).surprise(0.4, discount_rate=-0.2, horizon=1.5)
    total = 0
    for t in (np.linspace(0, 0.4 - 1e-12, 101), np.linspace(0.4, 1.5, 101)):
        table = result.players(t)
        a, k, c, i = (table[name].to_numpy().reshape(3, -1) for name in "akci")
        discount = np.exp(-0.5 * np.minimum(t, 0.4) + 0.2 * np.maximum(t - 0.4, 0))
        total += simpson(discount * -((c - 1) ** 2 + i**2) / 2, x=t)
    total += (discount * (a - 5 * k**2))[:, -1]
    assert result.welfare()["utility"].to_numpy() == pytest.approx(total, abs=1e-6)


def test_a_surprise_can_move_capital(quadratic):
    result = quadratic.surprise(0.5, k=[1.0, 1.0, 1.0])
    assert result.players(0.499).equals(quadratic.players(0.499))
    assert list(result.players(0.5)["k"]) == [1, 1, 1]
    assert result.players(0.5)["a"].to_numpy() == pytest.approx(quadratic.players(0.5)["a"].to_numpy())
    assert result.price(0.5) == pytest.approx(-10 * 1.25 - 0.5)


def test_value_and_policy_are_those_that_the_players_then_believed_in(quadratic, surprised):
    assert surprised.value(1, 0.3, 0.2) == pytest.approx(quadratic.value(1, 0.3, 0.2))
    t = np.array([[0.9], [0.2], [0.5]])
    states = surprised.players(t.ravel()).set_index(["t", "player"]).loc[t.ravel()]
    c, i = surprised.policy(*(states[name].to_numpy().reshape(3, 3) for name in "ak"), t)
    assert i.ravel() == pytest.approx(states["i"].to_numpy(), abs=1e-6)
    assert c == pytest.approx(np.zeros((3, 3)), abs=1e-6)


def test_a_density_is_carried_through_a_surprise_and_a_save(quadratic, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.figures.DEFAULTS", {})
    square = {"formula": "1", "a": [0, 1], "k": [0, 1], "nodes": 2}
    result = abm.solve(quadratic.scenario, density=square).surprise(0.5, supply=1.0)
    loaded, centre = abm.load_result(result.save(tmp_path / "out")), result.market(0.75)
    spread = 1 - 10 * 0.75 / 11  # of k, which the supply does not affect; a is only sheared
    assert loaded.density(centre["mean_a"], centre["mean_k"], 0.75) == pytest.approx([1 / spread], rel=1e-5)


def test_a_run_that_only_stopped_does_not_become_converged(quadratic):
    stopped = abm.solve(quadratic.scenario, iterations=0)
    assert stopped.surprise(0.5, iterations=None).status == "stopped"


@pytest.mark.parametrize(
    ("t", "overrides", "cause"),
    [
        (1.0, {}, "before the horizon"),
        (-0.1, {}, "outside the horizon"),
        (np.nan, {}, "outside the horizon"),
        ([0.1, 0.2], {}, "one time"),
        ("soon", {}, "must be a number"),
        (0.5, {"suply": 1}, "did you mean"),
        (0.5, {"horizon": 0.4}, "below the horizon"),
        (0.5, {"start": 0.2}, "starts at its time"),
        (0.5, {"weight": [1, 1, 1]}, "keeps the players"),
        (0.5, {"grid": {"a": [0, 1, 2], "k": [0, 1, 2]}}, "keeps the players"),
        (0.5, {"population": "other.csv"}, "keeps the players"),
    ],
)
def test_bad_surprises_are_refused(quadratic, t, overrides, cause):
    with pytest.raises(abm.ScenarioError, match=cause):
        quadratic.surprise(t, **overrides)


def test_there_must_be_a_state_to_continue_from(failed, singular):
    with pytest.raises(abm.ScenarioError, match="no equilibrium"):
        failed.surprise(0.5)
    with pytest.raises(abm.ScenarioError, match="unbounded"):
        singular.surprise(0.995)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "follower", "t"),
    [*((name, False, 3.3) for name in CHANGES), ("means", True, 3.3), ("endless", True, 5), ("endless", False, 2000)],
)
def test_no_change_reproduces_an_equilibrium_with_bounds_means_followers_or_no_horizon(name, follower, t):
    original = solved(name, follower)
    joined, times = original.surprise(t), [0, 2, t, 6, 9.5, *[40, 1e4, np.inf] * name.startswith("endless")]
    assert joined.converged
    for table in ("market", "players", "inequality"):
        found, expected = (getattr(x, table)(times).filter(regex="^(?!share_|negative)") for x in (joined, original))
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=2e-5, abs=2e-5, nan_ok=True)
    assert joined.welfare().to_numpy() == pytest.approx(original.welfare().to_numpy(), rel=1e-6, abs=1e-6)
    assert "within the error" in str(abm.compare(original, joined))


class Spender(abm.Player):
    share = 0.3

    def choose(self, a, k, p, t):
        return self.share * k, 0.05 * k


def test_agents_keep_their_classes_and_attributes_through_surprises():
    model = abm.GrowthModel(scenario("no debt"), player_class=[Spender, Thrifty])
    model.players[0].share = 0.5
    model.players[0].endowment = (0.1, 0.5)
    model.run_model()
    result = model.result().surprise(2, tfp=1.2).surprise(5, tfp=1.1)
    table = result.players([1, 3, 7])
    assert (table.c / table.k).to_numpy() == pytest.approx([0.5] * 3 + [0.4] * 3)
    assert result.surprise(6, player_class=abm.Player).regret().regret.max() < 1e-7


def test_a_saved_result_goes_on_only_with_classes_that_are_given_anew(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.figures.DEFAULTS", {})
    result = solved("no debt", follower=True)
    loaded = abm.load_result(result.save(tmp_path / "out"))
    with pytest.raises(abm.ScenarioError, match="custom class Thrifty"):
        loaded.surprise(3, tfp=1.2)
    again = loaded.surprise(3, tfp=1.2, player_class=[Thrifty, abm.Player])
    assert again.welfare().to_numpy() == pytest.approx(result.surprise(3, tfp=1.2).welfare().to_numpy())
