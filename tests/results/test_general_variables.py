"""Results of economies with one asset, and with further holdings, controls, prices and reports."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm

T, RATE = 4.0, 0.1
LIKING, WEIGHT = np.array([0.2, 0.8, 0.5]), np.array([0.5, 0.25, 0.25])
A, H = np.array([1.0, 2.0, 6.0]), np.array([3.0, 1.0, 2.0])


@cache
def saver():
    """With n = T + 1 - t, c = a/n, and V = n log(a/n) + r (n² - 1)/2. So a = a(0) exp(r t) n/(T + 1)."""
    economy = {"horizon": T, "utility": "log(c)", "income": "r*a", "terminal_value": "log(a)"}
    players = {"density": {"a": {"distribution": "lognormal", "median": 2, "sigma": 0.3}, "nodes": 4}}
    return abm.solve(abm.Scenario(economy | {"parameters": {"r": RATE}}, players))


def workers(**keys):
    """q_a = 1/2 and q_h = liking, so c = 1/2 and l = w/2 + liking. The wage w makes mean l equal to `need`."""
    economy = {
        "horizon": T,
        "controls": ["l"],
        "utility": "-(c - 1)**2/2 - l**2/2",
        "income": "w*l",
        "terminal_value": "a/2 + liking*h",
        "parameters": {"liking": 0.0, "need": 1.0},
        "holdings": {"h": "l"},
        "prices": {"w": "need - l"},
        "means": {"skill": "h"},
        "reports": {"lead": "h - skill", "wealth": "a + 2*liking*h"},
    }
    return abm.solve(abm.Scenario(economy, {"a": A, "h": H, "liking": LIKING, "weight": WEIGHT}), **keys)


def wage(need=1.0):
    return 2 * (need - WEIGHT @ LIKING)


def worth(a, h, t, liking, need=1.0):
    return a / 2 + liking * h + (T - t) * ((wage(need) / 2 + liking) ** 2 / 2 - 3 / 8)


@pytest.fixture(scope="module")
def working():
    return workers()


def test_one_asset_has_no_column_or_figure_of_capital():
    result = saver()
    assert list(result.market()) == ["t", "mean_a", "mean_c", "mean_output"]
    assert list(result.players()) == ["player", "t", "weight", "a", "c", "q_a"]
    assert list(result.history()) == ["iteration", "t"]
    assert {name.split("_")[-1] for name in result.inequality()} == {"t", "a", "wealth"}
    assert result.market()["mean_output"].to_numpy() == pytest.approx(RATE * result.market()["mean_a"].to_numpy())
    assert list(result.plot()) == ["paths", "mean_a", "aggregates", "gini", "lorenz", "quantiles", "distribution"]
    assert "<th" in result._repr_html_() and ">price<" not in result._repr_html_()
    for name in ("price", "mean_k", "mean_i", "trajectories", "imbalance"):
        with pytest.raises(abm.ScenarioError, match="not a figure of this economy"):
            result.plot(name)
    for read in (lambda: result.price(0), result.jacobian, abm.compare(result, result).prices):
        with pytest.raises(abm.ScenarioError, match="no price"):
            read()


def test_the_value_policy_and_density_of_one_asset():
    result = saver()
    a, t = np.array([[1.0], [2.5]]), np.array([0, 1.5, T])
    n = T + 1 - t
    assert result.value(a, t) == pytest.approx(n * np.log(a / n) + RATE * (n**2 - 1) / 2, abs=1e-5)
    assert result.value(2) == result.value(a=2, t=0)
    (c,) = result.policy(a, t=t)
    assert c == pytest.approx(a / n, rel=1e-5)
    assert result.density(a, t) == pytest.approx(
        stats.lognorm(0.3, scale=2 * np.exp(RATE * t) * n / 5).pdf(a), rel=1e-4
    )
    x, y = result.plot("policy", t=1, a=(1, 3), points=3).axes[0].lines[-1].get_data()
    assert y == pytest.approx(x / T, rel=1e-5)


def test_the_distribution_of_one_holding_is_cumulative():
    population = saver().scenario.population
    held, shares = saver().plot("distribution", times=0).axes[0].lines[0].get_data()
    assert held[1:] == pytest.approx(population.a) and shares[1:] == pytest.approx(100 * population.weight.cumsum())


def test_further_variables_are_tabled(working):
    hours = wage() / 2 + LIKING
    a, h = A + 2 * (wage() * hours - 0.5), H + 2 * hours
    own = {"a": a, "h": h, "c": 0.5, "l": hours, "q_a": 0.5, "q_h": LIKING, "lead": h - WEIGHT @ h}
    expected = pd.DataFrame({"player": range(3), "t": 2.0, "weight": WEIGHT, **own, "wealth": a + 2 * LIKING * h})
    pd.testing.assert_frame_equal(working.players(2), expected, atol=1e-5)
    means = {f"mean_{name}": WEIGHT @ expected[name] for name in ("a", "h", "c", "l")} | {"mean_output": wage()}
    means |= {"mean_lead": 0, "mean_wealth": WEIGHT @ expected["wealth"], "skill": WEIGHT @ h, "w": wage()}
    assert list(working.market(2)) == ["t", *means]
    assert working.market(2).iloc[0].to_dict() == pytest.approx({"t": 2} | means, abs=1e-5)
    assert working.inequality(2)["p99_wealth"][0] == pytest.approx(expected["wealth"].max())
    assert working.inequality(2, of="l")["p10_l"][0] == pytest.approx(hours.min())
    assert list(working.history()) == ["iteration", "t", "skill", "w"]
    assert working.history()["w"].iloc[-1] == pytest.approx(wage())
    assert working.market(0, by=2)["mean_wealth"].tolist() == pytest.approx([2.2, (3.6 + 8) / 2])


def test_further_holdings_go_by_keyword(working):
    h = np.array([0.0, 5.0])
    assert working.value(1, 1.5, h=h, player=1) == pytest.approx(worth(1, h, 1.5, LIKING[1]), abs=1e-5)
    assert working.policy(a=1, h=2, t=T, player=2) == pytest.approx((0.5, wage() / 2 + LIKING[2]), abs=1e-5)
    for arguments, keywords, cause in (
        ((1, 0), {}, r"h: missing. This economy takes \(a, t, h=...\)"),
        ((1, 1, 0), {"h": 1}, "3 arguments have no name"),
        ((1,), {"k": 1, "h": 1}, "k: not a holding"),
        ((1,), {"a": 1, "h": 1}, "a: given twice"),
    ):
        with pytest.raises(abm.ScenarioError, match=cause):
            working.value(*arguments, player=0, **keywords)


def test_further_variables_are_drawn(working):
    figures = working.plot()
    curves = {
        axes.get_ylabel(): axes.lines[0].get_ydata()
        for name in figures
        for axes in figures[name].axes[:2]
        if axes.lines
    }
    assert curves["mean l"] == pytest.approx(1, abs=1e-5)
    assert figures["prices"].axes[0].lines[0].get_ydata() == pytest.approx(wage(), abs=1e-5)
    assert curves["mean h"][[0, -1]] == pytest.approx(WEIGHT @ H + np.array([0, T]), abs=1e-5)
    assert curves["mean lead"] == pytest.approx(0, abs=1e-5)
    assert figures["trajectories"].axes[0].get_ylabel() == "h"
    filled = working.plot("value", t=T, a=(0, 2), h=(0, 5), points=2, player=0).axes[0].collections[0]
    assert (filled.zmin, filled.zmax) == pytest.approx((0, 2))


def test_a_further_price_is_compared(working):
    comparison = abm.compare(working, workers(need=1.2))
    assert comparison.prices([0, 3])["change"].tolist() == pytest.approx([0.4, 0.4], abs=1e-5)
    assert "The price w changes most" in str(comparison)
    gain = worth(A, H, 0, LIKING, 1.2) - worth(A, H, 0, LIKING)
    assert comparison.welfare()["gain"].to_numpy() == pytest.approx(gain, abs=1e-5)
    assert [axes.get_ylabel() for axes in comparison.plot().axes] == ["price w", "gain in utility"]
    assert comparison.plot().axes[1].collections[0].get_offsets()[:, 0].data == pytest.approx(A + 2 * LIKING * H)
    with pytest.raises(abm.ScenarioError, match="of: 'price' is not a price of both"):
        comparison.prices(of="price")


def test_a_surprise_carries_further_holdings_through_a_save(working, tmp_path, no_figures):
    shocked = working.surprise(1, need=1.5, reports={"pay": "w*l"})
    loaded = abm.load_result(shocked.save(tmp_path / "out"))
    for name in ("market", "players", "welfare", "history", "inequality"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(shocked, name)(), check_exact=True)
    table = loaded.market([0.5, 3])
    assert table["w"].tolist() == pytest.approx([wage(), wage(1.5)], abs=1e-5)
    assert table["mean_h"].tolist() == pytest.approx(WEIGHT @ H + np.array([0.5, 1 + 2 * 1.5]), abs=1e-5)
    assert table["mean_pay"].tolist() == pytest.approx([np.nan, 1.5 * wage(1.5)], abs=1e-5, nan_ok=True)
    assert abm.load_scenario(tmp_path / "out/scenario.toml") == shocked.scenario
    assert loaded.scenario_at(3).population.holdings["h"] == pytest.approx(shocked.players(3)["h"].to_numpy())
    with pytest.raises(abm.ScenarioError, match="cannot change what there is to hold"):
        working.surprise(1, holdings={"h": "l", "age": "1"}, age=0)


def test_a_bound_that_differs_by_player_has_its_share():
    """The impatient borrow all that they may. The second player may borrow more than it can ever want."""
    economy = {"horizon": 3, "discount_rate": 1, "utility": "-(c - 3)**2/2", "income": "1", "terminal_value": "a/10"}
    economy |= {"parameters": {"credit": 1.0}, "bounds": {"a": ["-credit", np.inf]}}
    players = {"a": [0.0, 0.0], "credit": [0.2, 50], "weight": [1, 3]}
    result = abm.solve(abm.Scenario(economy, players, {"tolerance": 1e-4}))
    assert result.market([0, 2.5])["share_a_low"].tolist() == [0, 0.25]
    assert result.scenario_at(2.5).population.a[0] == pytest.approx(-0.2, abs=1e-4)
    with pytest.warns(abm.ConvergenceWarning, match="outside `bounds`"):
        assert np.isnan(result.value(-0.3, player=0))
    assert result.value(0, player=0) == pytest.approx(result.welfare()["utility"][0], abs=1e-3)
