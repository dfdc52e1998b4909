import numpy as np
import pytest
from scipy import stats

import abm
from abm.results import inequality
from abm.results.inequality import PERCENTILES, STATISTICS, Ranking, ranker
from tests.results.economies import solved


def statistics(values, weight):
    return dict(zip(STATISTICS, ranker(np.asarray(weight, float))(np.asarray(values, float)).statistics()))


@pytest.mark.parametrize("seed", range(20))
def test_statistics_match_their_definitions_on_a_population_written_out_person_by_person(seed):
    random = np.random.default_rng(seed)
    values = random.normal(1.5, 1.2, 12).round(1)  # with ties and debts
    counts = random.multinomial(200, random.dirichlet(np.full(12, 0.7)))  # with zero weights
    people = np.sort(np.repeat(values, counts))
    expected = {
        "gini": np.abs(people[:, None] - people).mean() / (2 * people.mean()),
        **{f"p{n}": people[2 * n - 1] for n in PERCENTILES},
        "bottom50": people[:100].sum() / people.sum(),
        "top10": people[-20:].sum() / people.sum(),
        "top1": people[-2:].sum() / people.sum(),
        "negative": (people < 0).mean(),
    }
    assert statistics(values, counts / 200) == pytest.approx(expected, abs=1e-12)


def test_a_million_lognormal_players_have_the_known_gini_and_top_share():
    size, sigma = 1_000_000, 0.8
    values = np.random.default_rng(0).permutation(stats.lognorm(sigma).ppf((np.arange(size) + 0.5) / size))
    found = statistics(values, np.full(size, 1 / size))
    assert found["gini"] == pytest.approx(2 * stats.norm.cdf(sigma / 2**0.5) - 1, abs=1e-5)
    assert found["top1"] == pytest.approx(stats.norm.sf(stats.norm.ppf(0.99) - sigma), abs=1e-5)
    assert found["p50"] == np.sort(values)[size // 2 - 1]


@pytest.mark.parametrize("weight", [[1, 1, 1, 1], [2, 0, 1, 5]])
def test_the_lorenz_curve_joins_its_corners_with_straight_lines(weight):
    values, weight, shares = np.array([-1.0, 0, 2, 7]), np.array(weight, float), np.linspace(0, 1, 41)
    people, held = (np.append(0, np.cumsum(x)) / x.sum() for x in (weight, weight * values))
    for ranking in (Ranking(values[::-1], weight[::-1]), ranker(weight[::-1])(values[::-1])):
        assert ranking.lorenz(shares) == pytest.approx(np.interp(shares, people, held), abs=1e-14)


def test_equal_holdings_have_a_gini_of_exactly_zero():
    assert statistics([0.3] * 7, [1 / 7] * 7)["gini"] == 0


def test_debts_can_take_the_gini_past_one():
    assert statistics([-1, 2], [0.5, 0.5])["gini"] == pytest.approx(1.5)


@pytest.mark.parametrize("values", [[-2, -1, 1], [0, 0, 0], [-0.3, 0.1, 0.2]])
def test_shares_of_a_total_that_is_not_positive_are_nan_but_quantiles_are_not(values):
    found = statistics(values, [1 / 3] * 3)
    assert np.isnan([found[name] for name in ("gini", "bottom50", "top10", "top1")]).all()
    assert found["p50"] == values[1]


def test_one_unknown_holding_spoils_every_statistic():
    assert np.isnan(list(statistics([1, 2, np.nan], [0.4, 0.4, 0.2]).values())).all()


def test_the_table_describes_the_players_table_however_few_times_are_held_at_once(quadratic, monkeypatch):
    times = [0.9, 0.0, 0.3, 0.9]
    table = quadratic.inequality(times)
    for t, (_, row) in zip(times, table.iterrows()):
        players = quadratic.players(t)
        players["wealth"] = players["a"] + quadratic.price(t) * players["k"]
        for name in ("a", "k", "wealth"):
            x, w = players[name].to_numpy(), players["weight"].to_numpy()
            assert row[f"gini_{name}"] == pytest.approx(w @ np.abs(x[:, None] - x) @ w / (2 * w @ x))
    monkeypatch.setattr(inequality, "_MOST_HELD", 1)
    assert quadratic.inequality(times).equals(table)
    assert list(table["t"]) == times
    assert list(quadratic.inequality([])) == list(table)


def test_any_column_has_statistics():
    result = solved("no debt")
    table, players = result.inequality([0, 4], of=["c", "output"]), result.players(4)
    assert list(table) == ["t", *(f"{statistic}_{name}" for name in ("c", "output") for statistic in STATISTICS)]
    for name, (low, high) in (("c", sorted(players["c"])), ("output", sorted(players["k"] ** 0.33))):
        assert table[f"gini_{name}"][1] == pytest.approx((high - low) / (2 * (high + low)))
    assert result.inequality(of="k").equals(result.inequality().filter(regex="^t$|_k$"))
    for of, cause in (("q_c", "did you mean"), ([], "a column of the players"), (3, "a column of the players")):
        with pytest.raises(abm.ScenarioError, match=f"of: .*{cause}"):
            result.inequality(of=of)


def test_changing_a_table_does_not_change_the_result(quadratic):
    for read in (quadratic.inequality, quadratic.market, quadratic.welfare):
        table, expected = read(), read().copy()
        table.iloc[:, -1] = -7.0
        assert read().equals(expected)


def test_there_are_no_statistics_at_an_unbounded_horizon(singular):
    assert singular.inequality()["t"].iloc[-1] == 0.99
    assert singular.inequality(1.0).drop(columns="t").isna().all(axis=None)


@pytest.mark.slow
def test_holdings_that_grow_without_limit_have_no_statistics_at_infinity():
    economy = {"horizon": np.inf, "discount_rate": 0.1, "utility": "log(c) - i**2", "consumer_output": "k"}
    economy |= {"capital_output": "0", "depreciation": "0.02*k", "bounds": {"a": [0, np.inf], "i": [-1e-9, 1e-9]}}
    result = abm.solve(abm.Scenario(economy, {"a": [1, 1], "k": [1, 3]}, {"price": 0}))
    table = result.inequality([10, np.inf])
    assert table["gini_k"][0] == pytest.approx(0.25)
    assert table.filter(regex="_k|_wealth").iloc[1].isna().all()


def test_goods_that_nobody_holds_have_no_gini_coefficient():
    table = solved("endless, no debt").inequality([50, np.inf])
    assert table["gini_a"].isna().all()
    assert (table[["p99_a", "negative_a"]] == 0).all(axis=None)


def test_goods_that_only_tend_to_their_bound_keep_their_gini_coefficient_and_reach_it_in_the_limit():
    """With log utility, c = ρ a, so that a = a(0) exp((r - ρ) t)."""
    economy = {"horizon": np.inf, "discount_rate": 0.1, "utility": "log(c) - i**2", "income": "0.06*a"}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0") | {"bounds": {"a": [0, 9]}}
    result = abm.solve(abm.Scenario(economy, {"a": [1, 3], "k": [1, 1], "weight": [3, 1]}, {"price": 0}))
    times = [0, 50, 360, 600, np.inf]  # At 360 the poorer player alone is within the tolerance of 0.
    assert result.market(times)["share_a_low"].tolist() == pytest.approx([0, 0, 0.75, 1, 1])
    assert result.market(times)["share_a_high"].tolist() == [0] * 5
    assert result.inequality(times[:-1])["gini_a"].to_numpy() == pytest.approx(0.25, abs=1e-4)
