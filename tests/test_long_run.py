"""Numbers about an infinite horizon, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import abm
from abm.control.cut import Cut
from analysis.long_run_economies import FAMILIES, MOST_ERROR, worst_error

pytestmark = pytest.mark.slow

SAVER = {"horizon": np.inf, "utility": "log(c)", "income": "r*a", "bounds": {"a": [0, np.inf]}}
AK = {
    "horizon": np.inf,
    "utility": "log(c)",
    "consumer_output": "A*k",
    "capital_output": 0,
    "depreciation": "-0.05*k",
    "income": "-i**2/k",
    "bounds": {"a": [0, np.inf]},
}
IDLE_CAPITAL = {
    "horizon": np.inf,
    "discount_rate": 0.1,
    "utility": "-(c - 1)**2/2 - a**2/2 - i**2/2",
    "consumer_output": 0,
    "capital_output": 0,
    "income": 1,
}


def solve(economy, population, price=None, **keywords):
    market = {} if price is None else {"price": price}
    result = abm.solve(abm.Scenario(economy, population, market), **keywords)
    assert result.converged
    return result


def ak_growth(productivity, rate):
    """With x = i / k, consumption is (A - x - x²) k, which must be ρ (1 + 2 x) k."""
    return brentq(lambda x: productivity - x - x * x - rate * (1 + 2 * x), -0.4, 1) - 0.05


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_paths_growth_and_utility_match_their_closed_forms(family, seed):
    case = FAMILIES[family](seed)
    assert worst_error(abm.solve(case.scenario), case) < MOST_ERROR


def test_the_cut_is_judged_for_one_in_a_crowd():
    interest = np.where(np.arange(120) == 17, -0.03, 0.05)
    economy = {"horizon": np.inf, "discount_rate": 0.05, "utility": "-1/c", "income": "r*a"}
    result = solve(economy, {"a": np.linspace(0.5, 2, 120), "r": interest})
    a = result.scenario.population.a
    share = interest - (interest - 0.05) / 2
    assert result.players([0]).c.to_numpy() == pytest.approx(share * a, rel=1e-5)
    assert result.welfare().utility.to_numpy() == pytest.approx(-1 / (share**2 * a), rel=1e-5)


def test_one_in_a_crowd_who_has_no_optimum_is_named():
    interest = np.where(np.arange(120) == 17, -0.07, 0.05)
    economy = {"horizon": np.inf, "discount_rate": 0.05, "utility": "-1/c", "income": "r*a"}
    with pytest.warns(abm.ConvergenceWarning, match="player 17"):
        assert not abm.solve(abm.Scenario(economy, {"a": np.linspace(0.5, 2, 120), "r": interest})).converged


@pytest.mark.parametrize("rate", [0.07, 0.055])
def test_a_growing_term_of_utility_counts_after_the_cut_or_is_unbounded(rate):
    economy = AK | {"discount_rate": rate, "utility": "log(c) - b*K", "means": {"K": "k"}}
    free, burdened = (
        solve(economy | {"parameters": {"A": 0.2, "b": b}}, {"a": [0], "k": [1]}, 1).welfare().utility[0]
        for b in (0, 0.01)
    )
    growth = ak_growth(0.2, rate)
    assert free - burdened == pytest.approx(0.01 / (rate - growth) if rate > growth else np.inf, rel=1e-5)


def test_a_reform_beyond_the_usual_cut_is_not_ignored():
    result = abm.solve("ramsey", depreciation="-(delta if t < 1500 else 0.04)*k")
    limit = result.market([np.inf]).K[0]
    truth = (0.33 / (0.08 * 1.04 - 0.04**2 / 2)) ** (1 / 0.67)
    assert limit == pytest.approx(truth, rel=1e-5) or (np.isnan(limit) and "1500" in result.message)


@pytest.mark.parametrize(
    ("law", "k", "limit"), [("0.0003*(3 - k)", 1, 3), ("-0.0002*k", 1, 0), ("0.03*k*(1 - k)", 1e-6, 1)]
)
def test_slow_capital_has_its_true_limit(law, k, limit):
    result = solve(IDLE_CAPITAL | {"depreciation": law}, {"a": [1], "k": [k]}, 0)
    assert result.players([np.inf]).k[0] == pytest.approx(limit, abs=1e-5)


def test_a_cycle_has_a_utility_and_no_limit():
    """The goods follow a' = 1 - c, whose loss is (√(4 + ρ²) - ρ) a² / 4."""
    result = solve(IDLE_CAPITAL | {"depreciation": "0.1 - 0.1*k + 0.01*sin(t/2)"}, {"a": [1], "k": [1]}, 0)
    assert result.welfare().utility[0] == pytest.approx(-(np.sqrt(4.01) - 0.1) / 4, rel=1e-5)
    assert np.isnan(result.players([np.inf]).k[0]) and "cycle" in result.message


def test_the_fastest_grower_sets_the_rate_however_rare_it_is():
    players = {"a": 0, "k": [1, 1], "weight": [1e-6, 1], "discount_rate": [0.1, 0.13]}
    result = solve(AK | {"parameters": {"A": 0.2}}, players, 1)
    assert result.long_run_growth == pytest.approx(ak_growth(0.2, 0.1), abs=1e-6)
    table = result.players([1000])
    assert result.market([1000]).mean_k[0] == pytest.approx(table.weight @ table.k, rel=1e-9)


def test_the_share_on_a_bound_in_the_end_is_that_of_the_players():
    result = solve(SAVER | {"discount_rate": 0.05, "parameters": {"r": 0.02}}, {"a": [1, 2]})
    assert result.market([0, np.inf]).share_a_low.tolist() == [0, 1]


def test_a_rule_may_make_capital_grow_without_limit():
    class Solow(abm.Player):
        def choose(self, a, k, p, t):
            return 0.21 * k, 0.09 * k

    economy = {"horizon": np.inf, "discount_rate": 0.03, "utility": "log(c)", "consumer_output": "0.3*k"}
    economy |= {"capital_output": 0, "depreciation": "-0.07*k"}
    result = solve(economy, {"a": [0], "k": [1]}, 1, player_class=Solow)
    assert result.players([10, 500]).k.to_numpy() == pytest.approx(np.exp([0.2, 10]), rel=1e-5)
    assert result.welfare().utility[0] == pytest.approx(np.log(0.21) / 0.03 + 0.02 / 0.03**2, rel=1e-5)


@pytest.mark.parametrize(("start", "unit"), [(0, 1), (2001, 1), (0, 1e-6)])
def test_neither_the_calendar_nor_the_unit_of_utility_hides_a_gain(start, unit):
    economy = {
        "start": start,
        "horizon": start + 30,
        "discount_rate": 0.03,
        "utility": f"{unit}*log(c)",
        "income": f"0.03*a + 1 + (grant if t < {start + 3} else 0)",
        "terminal_value": f"{unit}*log(a)",
    }
    before, after = (solve(economy | {"parameters": {"grant": x}}, {"a": [1, 5]}) for x in (0, 0.5))
    assert (abm.compare(before, after).welfare().outcome == "gains").all()


def test_a_late_surprise_leaves_utility_finite():
    """Until t = 150, log c = log ρ + (r - ρ) t. From then on the same holds with ρ = 4."""
    result = solve(SAVER | {"discount_rate": 0.05, "parameters": {"r": 0.04}}, {"a": [1]})

    def value(rate, a):
        return np.log(rate * a) / rate + (0.04 - rate) / rate**2

    later = np.exp(-0.01 * 150)
    truth = value(0.05, 1) + np.exp(-0.05 * 150) * (value(4, later) - value(0.05, later))
    assert result.surprise(150, discount_rate=4).welfare().utility[0] == pytest.approx(truth, rel=1e-6)


def test_a_consumption_equivalent_may_be_large():
    economy = SAVER | {"discount_rate": 0.05, "utility": "crra(c, 8)", "parameters": {"r": 0.06}}
    poor, rich = (solve(economy, {"a": [a]}) for a in (1, 11))
    assert abm.compare(poor, rich).welfare().consumption_equivalent[0] == pytest.approx(10, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Typical holdings")
@pytest.mark.parametrize(("days", "cents"), [(365, 1), (0.01, 1), (1, 100), (1, 1e-6)])
def test_units_of_time_and_of_goods_do_not_matter(days, cents):
    def ramsey(time, goods):
        economy = {
            "horizon": np.inf,
            "discount_rate": 0.04 / time,
            "utility": "-1/c",
            "income": f"({goods}*(a/{goods})**0.3 - 0.08*a)/{time}",
            "bounds": {"a": [0, np.inf]},
        }
        return solve(economy, {"a": [goods]}).players(np.array([0, 5, 50, np.inf]) * time).a.to_numpy() / goods

    assert ramsey(days, cents) == pytest.approx(ramsey(1, 1), rel=1e-5)


def test_a_crowd_that_only_confirms_its_subsample_is_judged_by_its_own_weights():
    case = list(FAMILIES.values())[800_159 % len(FAMILIES)](800_159)
    assert len(case.first) == 2000
    assert worst_error(abm.solve(case.scenario), case) < 1e-5


@pytest.mark.parametrize(
    ("rate", "spillover", "engine", "goods", "skills"),
    [
        (0.04, 0.4, "shooting", [1.2], [1.0]),
        (0.02, 0.4, "compiled", [1.2], [1.0]),
        (0.01, 0.4, "compiled", [1.2], [1.0]),
        (0.04, 0.6, "shooting", [1.2, 0.3, 4.0], [1.0, 2.0, 0.5]),
    ],
)
def test_growth_may_rest_on_a_spillover(rate, spillover, engine, goods, skills):
    """Lucas's economy, in which skill grows at (B - ρ) / (1 + m), and goods m times as fast."""
    economy = {
        "horizon": np.inf,
        "discount_rate": rate,
        "utility": "-1/c",
        "consumer_output": 0,
        "capital_output": 0,
        "depreciation": 0,
        "income": f"0.3*a**0.3*(k - i/0.07)**0.7*H**{spillover}",
        "means": {"H": "k"},
    }
    result = solve(economy, {"a": goods, "k": skills}, price=0.0, engine=engine)
    assert result.long_run_growth == pytest.approx((0.07 - rate) / (2 + spillover / 0.7), abs=1e-8)
    if (rate, spillover) == (0.04, 0.4):
        assert result.players([0]).c.item() == pytest.approx(0.2647612, abs=2e-7)  # by solve_bvp


def test_a_control_that_moves_no_holding_at_its_best_does_not_seem_to_grow():
    """Abatement m maximises income, so its effect on goods is rounding error."""
    economy = {
        "horizon": np.inf,
        "discount_rate": 0.04,
        "controls": ["m"],
        "utility": "log(c)",
        "income": "a**0.3*(1 - 0.2*m**2) + 0.1*m - 0.08*a",
    }
    result = solve(economy, {"a": np.linspace(1, 6, 9)})
    cut = Cut(result.plans, 1e-6)
    assert cut.sizes.max() < 100 and cut.paces.max() == 0
    last = result.players([np.inf])
    assert (last.m * last.a**0.3).to_numpy() == pytest.approx(0.25, abs=1e-6)
