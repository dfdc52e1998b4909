import numpy as np
import pytest
from scipy import optimize

import abm
from abm.results import equivalents
from abm.results.groups import _equal_shares
from tests.results.economies import solved

HORIZON = 10
PLAYERS = {
    "a": [4.0, 1.0, 9.0, 2.0, 2.0, 30.0],
    "weight": [3, 1, 2, 2.5, 1.5, 0],
    "label": ["town", "farm", "town", "farm", "town", "abroad"],
    "gift": [0.5, 0.5, -0.2, 0.0, 0.0, 1.0],
}


def savers(**keys):
    """With no interest or discounting, each spreads a + T (wage + share × gift) evenly over its life."""
    economy = {"horizon": HORIZON, "utility": "-1/c - i**2", "income": "wage + share*gift", "terminal_value": "-1/a"}
    economy |= {"parameters": {"wage": 1.0, "share": 0.0, "gift": 0.0}, "means": {"C2": "c**2"}}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0")
    return abm.solve(abm.Scenario(economy, PLAYERS | {"k": 0.0}, {"price": 0}), **keys)


@pytest.fixture(scope="module")
def before():
    return savers()


@pytest.fixture(scope="module")
def comparison(before):
    return abm.compare(before, savers(share=1.0))


@pytest.mark.parametrize("seed", range(30))
def test_equal_shares_match_a_population_written_out_person_by_person(seed):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 12), random.choice([1, 2, 3, 7, 10, 30])
    wealth = random.integers(-3, 6, size).astype(float)  # with ties
    people = random.multinomial(210, random.dirichlet(np.full(size, 0.5)))  # with zero weights
    other = random.normal(size=size)
    groups = _equal_shares(wealth, people / 210, count)
    assert groups.weight == pytest.approx(np.full(count, 1 / count), abs=1e-12)
    assert groups.means(wealth) == pytest.approx(np.sort(np.repeat(wealth, people)).reshape(count, -1).mean(1))
    assert groups.weight @ groups.means(other) == pytest.approx(people @ other / 210, abs=1e-12)
    order = random.permutation(size)
    assert _equal_shares(wealth[order], people[order] / 210, count).means(other[order]) == pytest.approx(
        groups.means(other)
    )


def test_a_tiny_weight_counts_and_an_infinite_value_stays_in_its_own_group():
    groups = _equal_shares(np.array([1.0, 2, 1e25]), np.array([0.5, 0.5, 1e-20]), 2)
    assert groups.means([1, 2, 1e25]) == pytest.approx([1, 2 + 2e5])
    tenths = _equal_shares(np.arange(10.0), np.full(10, 0.1), 10)
    assert np.isinf(tenths.means(np.where(np.arange(10) == 2, -np.inf, 1))).tolist() == [n == 2 for n in range(10)]


@pytest.mark.parametrize("by", ["label", "gift", 1, 4, 10])
def test_groups_add_up_to_the_whole_population(before, comparison, by):
    times = [7.0, 0.0, 10.0]
    table, whole = before.market(times, by=by), before.market(times)
    assert list(table) == ["group", "t", "weight", *whole.columns[1:]]
    assert table["t"].tolist() == times * table["group"].nunique()
    for name in whole.columns[1:]:
        sums = (table[name] * table["weight"]).to_numpy().reshape(-1, 3).sum(0)
        assert sums == pytest.approx(whole[name].to_numpy(), rel=1e-12)
    for groups, players, names in (
        (before.welfare(by=by), before.welfare(), ["utility"]),
        (comparison.welfare(by=by), comparison.welfare(), ["before", "after", "gain"]),
    ):
        assert groups["weight"].sum() == pytest.approx(1, abs=1e-12)
        assert (groups["weight"] @ groups[names]).tolist() == pytest.approx(
            (players["weight"] @ players[names]).tolist()
        )
    gains = comparison.welfare(by=by)
    assert gains["weight"] @ gains["share_gaining"] == pytest.approx(0.4)


def test_groups_have_their_own_means(before):
    table = before.market(0, by="label")
    assert table["group"].tolist() == ["abroad", "farm", "town"]
    assert table["weight"].tolist() == pytest.approx([0, 0.35, 0.65])
    assert table["mean_a"].tolist() == pytest.approx([30, 6 / 3.5, 33 / 6.5])
    halves = before.market(0, by=2)
    assert halves["group"].tolist() == [1, 2]
    assert halves["mean_a"].tolist() == pytest.approx([1.8, 6])
    assert halves["C2"][0] == pytest.approx(0.2 * (11 / 11) ** 2 + 0.8 * (12 / 11) ** 2, rel=1e-5)


@pytest.mark.parametrize("batch", [1000, 2])
def test_a_group_has_one_consumption_equivalent(comparison, monkeypatch, batch):
    """A player with resources R has c = a(T) = R/(T + 1), and the utility -(T + 1)²/R, of which -T/c is from c."""
    monkeypatch.setattr(equivalents, "_BATCH", batch)
    monkeypatch.setattr(equivalents, "_MOST_KEPT", 1)
    old = np.array(PLAYERS["a"]) + HORIZON
    gain = (HORIZON + 1) ** 2 * (1 / old - 1 / (old + HORIZON * np.array(PLAYERS["gift"])))
    table = comparison.welfare(by="label")
    assert list(table) == "group weight before after gain share_gaining consumption_equivalent".split()  # noqa: SIM905
    for row, weight in ((1, [0, 1, 0, 2.5, 0, 0]), (2, [3, 0, 2, 0, 1.5, 0])):
        exact = optimize.brentq(lambda x, w=weight: w @ (HORIZON * (HORIZON + 1) / old * x / (1 + x) - gain), -0.9, 9)
        assert table["consumption_equivalent"][row] == pytest.approx(exact, abs=1e-6)


def test_the_figure_of_deciles_has_a_bar_for_each(comparison):
    axes = comparison.plot("deciles").axes[0]
    shares = comparison.welfare(by=10)["consumption_equivalent"]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx(100 * shares)
    assert "decile" in axes.get_xlabel() and "% of consumption" in axes.get_ylabel()
    assert "40.0% of the players gain" in axes.get_title()
    axes = comparison.plot("utility", by="label").axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["abroad", "farm", "town"]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx(comparison.welfare(by="label")["gain"])
    with pytest.raises(abm.ScenarioError, match="by: applies to the panels"):
        comparison.plot("mean_a", by=5)


def test_shares_on_bounds_add_up_by_group_at_all_times():
    result = solved("endless, no debt")
    times = [0, 3, 1e4, np.inf]
    table = result.market(times, by=3)
    for name in ("share_a_low", "mean_k", "K"):
        sums = (table[name] * table["weight"]).to_numpy().reshape(3, -1).sum(0)
        assert sums == pytest.approx(result.market(times)[name].to_numpy())
    assert table.query("t == 0")["share_a_low"].tolist() == pytest.approx([1, 0.5, 0])


@pytest.mark.parametrize(
    ("by", "cause"),
    [
        ("gifts", "did you mean 'gift'"),
        ("wage", "no 'wage' of their own"),
        (0, "whole number"),
        (2.5, "whole number"),
        (True, "must be a number"),
        (["label"], "a number of groups"),
    ],
)
def test_unknown_groups_are_refused(before, by, cause):
    with pytest.raises(abm.ScenarioError, match=f"by: .*{cause}"):
        before.welfare(by=by)
