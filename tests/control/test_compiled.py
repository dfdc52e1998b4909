import numpy as np
import pytest

import abm
from abm.control.batched import engine
from tests.truth import CASES, error, quadratic, quadratic_price

T = np.linspace(0, 1, 21)


def crowd(size, sigma=0.5):
    random = np.random.default_rng(0)
    return {"a": random.lognormal(0, sigma, size), "k": random.lognormal(0, sigma, size)}


def test_auto_shoots_for_a_few_players_and_compiles_for_many():
    assert [abm.solve("bequest", **crowd(size)).engine for size in (3, 300)] == ["shooting", "compiled"]


def test_results_do_not_depend_on_the_thread_count():
    one, three = (abm.solve("bequest", **crowd(6000), threads=threads) for threads in (1, 3))
    assert one.history().equals(three.history()) and one.players(T).equals(three.players(T))


def test_every_player_of_a_crowd_has_its_closed_form():
    """A player with its own weight b on k(T)² ends at k(T) = (k₀ - ∫p) / (1 + 2b)."""
    players = crowd(5200) | {"b": np.linspace(0.1, 8, 5200)}
    result = abm.solve(quadratic("1", terminal_value="a - b*k**2", parameters={"b": 1}), population=players)
    share = 1 / (1 + 2 * players["b"])
    price = ((share * players["k"]).mean() - players["k"].mean() - 1) / share.mean()
    assert error(result.price(T), price) < 1e-6
    assert error(result.players([1]).k, share * (players["k"] - price)) < 1e-6


def test_a_player_with_a_boundary_layer_gets_a_finer_mesh():
    players = crowd(200)
    players["a"][7], players["k"][7] = 0, 300
    result = abm.solve("bequest", **players)
    exact = abm.solve("bequest", **players, tolerance=1e-9)
    times = np.geomspace(1e-6, 1, 40)
    assert result.counts["refined"] >= 1 and result.accuracy["ode_defect"] <= 1e-6
    assert error(result.players(times)[["a", "k"]], exact.players(times)[["a", "k"]]) < 1e-5


def test_every_player_that_the_batch_loses_gets_a_second_try(monkeypatch):
    players, collocate = crowd(20), engine._collocate
    usual = abm.solve("bequest", **players, engine="compiled")

    def losing(problem, guess, tolerance):
        attempt, lost = (
            collocate(problem, guess, tolerance),
            np.isin(problem.endowment[:, 0], players["a"][[3, 11, 17]]),
        )
        attempt.local[lost[guess.owner]] = np.inf
        return attempt

    monkeypatch.setattr(engine, "_collocate", losing)
    result = abm.solve("bequest", **players, engine="compiled")
    assert (usual.counts["fallback"], result.counts["fallback"]) == (0, 3)
    assert error(result.players(T), usual.players(T)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"utility": "log(c) - exp(i) - exp(-i) - 0.1*(c - i)**2 + log(a)"},
        {"utility": "log(c) + log(a) - i**4 - 0.1*i**2"},
        {"consumer_output": "min(k, 0.9*k + 0.18)"},
        {"capital_output": "0.1*k*(1 + tanh(p))", "bounds": {"c": [0.9, 1.2]}},
    ],
    ids=str,
)
def test_the_engines_agree_on_awkward_formulas(overrides):
    scenario = abm.load_scenario("irreversible", **{"bounds": {}, "a": [1, 2], "k": [2, 1]} | overrides)
    shooting, compiled = (abm.solve(scenario, engine=name) for name in ("shooting", "compiled"))
    assert error(compiled.market(), shooting.market()) < 1e-5
    assert compiled.regret().regret.max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["irreversible", "shock", "free-disposal", "turnpike"])
def test_a_crowd_of_copies_has_the_equilibrium_of_the_originals(name):
    """A crowd starts from the equilibrium of its representatives."""
    players, case = abm.load_scenario(name).population.frame(), CASES[name]
    result = abm.solve(name, population=players.loc[players.index.repeat(1 + 1000 // len(players))])
    assert error(result.price(case["t"]), case["price"]) <= 10 * result.accuracy["price_error"] <= 1e-5


def test_fat_tails_and_own_parameters_do_not_slow_newton():
    random = np.random.default_rng(3)
    players = {"a": random.lognormal(-0.7, 1.2, 1000), "k": random.lognormal(0, 1.3, 1000)}
    result = abm.solve("shock", population=players | {"gamma": random.uniform(1.5, 4, 1000)})
    assert result.converged and result.iterations <= 10


def test_a_crowd_misses_no_brief_event():
    def supply(t):
        return np.exp(-(((t - 0.41) / 0.002) ** 2))

    players, t = {"a": np.zeros(1200), "k": np.linspace(0, 1, 1200)}, np.linspace(0, 1, 2001)
    result = abm.solve(quadratic("exp(-((t - 0.41)/0.002)**2)", population=players))
    assert error(result.price(t), quadratic_price(supply, t)) < 2e-6


@pytest.mark.slow
def test_a_failure_in_a_crowd_names_the_first_such_player():
    gains = np.ones(6000)
    gains[[2900, 5900]] = 0  # these would sell goods without limit
    scenario = quadratic("1", utility="b*(-(c - 1)**2/2) - i**2/2", parameters={"b": 1})
    with pytest.warns(abm.ConvergenceWarning, match="player 2900: .*no maximum"):
        assert abm.solve(scenario, population=crowd(6000) | {"b": gains}, threads=2).status == "failed"


def test_a_time_has_the_same_values_whatever_is_read_with_it():
    plans = abm.solve("turnpike", population=crowd(40), tolerance=1e-4, engine="compiled").plans
    nodes = plans.problem.nodes
    times = np.union1d(nodes, 0.1 * nodes[:-1] + 0.9 * nodes[1:])
    alone = np.concatenate([plans.sample(np.array([t])) for t in times], axis=2)
    assert error(alone, plans.sample(times)) < 1e-13
