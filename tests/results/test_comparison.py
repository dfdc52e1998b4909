import numpy as np
import pytest

import abm
from tests.results.economies import scenario, solved


def test_prices_and_gains_of_a_redistribution_match_the_closed_form(quadratic):
    """The price depends on mean k alone, and V = a - p k + (terms in the price) - 5 (k - mean k)²/11."""
    comparison = abm.compare(quadratic, abm.solve(quadratic.scenario, k=[0.35] * 3))
    assert comparison.prices()["change"].to_numpy() == pytest.approx(np.zeros(101), abs=1e-6)
    excess = np.array([0.0, 0.4, 1.0]) - 0.35
    table = comparison.welfare()
    assert table["gain"].to_numpy() == pytest.approx(8.5 * excess + 5 * excess**2 / 11, abs=1e-6)
    assert list(table["outcome"]) == ["loses", "gains", "gains"]
    assert "50.0% of the players gain and 50.0% lose" in str(comparison)
    gains = comparison.plot(("$old", "_new")).axes[1]
    assert [text.get_text() for text in gains.get_legend().get_texts()] == ["gains: 50.0%", "loses: 50.0%"]


def test_nobody_gains_from_a_rounding_error(quadratic):
    assert set(abm.compare(quadratic, quadratic.surprise(0.3)).welfare()["outcome"]) == {"unclear"}


def test_other_players_have_prices_to_compare_but_no_gains(quadratic, singular):
    comparison = abm.compare(quadratic, singular)
    assert comparison.prices()["t"].iloc[-1] == 0.99
    assert "not compared" in str(comparison)
    assert len(comparison.plot().axes[0].lines) == 2
    with pytest.raises(abm.ScenarioError, match="3 and 2 players"):
        comparison.welfare()


def test_players_in_another_order_are_not_matched(quadratic):
    first, second = (abm.solve(quadratic.scenario, label=list(x), iterations=0) for x in ("xyz", "xzy"))
    with pytest.raises(abm.ScenarioError, match="player 1 is 'y' in one result and 'z'"):
        abm.compare(first, second).welfare()


def test_a_failed_run_is_not_passed_off_as_an_outcome(failed):
    comparison = abm.compare(failed, failed)
    assert "did not converge (failed)" in comparison._repr_html_()
    assert "gain" not in str(comparison)
    assert "not an equilibrium" in comparison.plot().get_suptitle()


def test_only_results_are_compared(quadratic):
    with pytest.raises(abm.ScenarioError, match="after: must be a Result"):
        abm.compare(quadratic, "results/paper")


@pytest.mark.parametrize(
    ("overrides", "caution"),
    [
        ({"weight": [1, 1, 1]}, "weights differ"),
        ({"discount_rate": 0.1}, "Preferences differ (discount_rate)"),
        ({"utility": "-c**2 - i**2"}, "Preferences differ (utility)"),
        ({"w": [5, 5, 4]}, "Preferences differ (w)"),
        ({"w": [5, 5, 5], "supply": 1, "b": 0.1, "consumer_output": "b*k"}, None),
    ],
)
def test_other_weights_and_preferences_are_pointed_out(quadratic, overrides, caution):
    base = quadratic.scenario.replace(terminal_value="a - w*k**2", w=5, iterations=0)
    comparison = abm.compare(abm.solve(base), abm.solve(base, **overrides))
    text = str(comparison)
    assert text.count("differ") == bool(caution) and (caution or "") in text
    is_comparable = not (caution or "").startswith("Preferences")
    for panel in ("gains", "utility"):
        title = comparison.plot(panel).get_suptitle()
        assert "comparable" not in title if is_comparable else f"not comparable: {caution.lower()}" in title
    assert "comparable" not in comparison.plot("price").get_suptitle()


@pytest.mark.parametrize(
    ("overrides", "changed"),
    [
        ({"terminal_value": "a - 4*k**2"}, ["terminal_value"]),
        ({"discount_rate": [0, 0, 0.1]}, ["discount_rate"]),
        ({"series": {"need": {"t": [0, 0.5, 1], "values": [1, 3, 2]}}}, ["need"]),
        ({"means": {"K": "2*k"}}, ["K"]),
        ({"means": {"A": "a"}, "income": "0.01*A"}, []),  # Another mean moves the series to another symbol.
    ],
)
def test_preferences_include_the_means_and_series_in_utility(quadratic, overrides, changed):
    paths = {"means": {"K": "k"}, "series": {"need": {"t": [0, 1], "values": [1, 2]}}}
    base = quadratic.scenario.replace(utility="-(c - need - K)**2/2 - i**2/2", iterations=0, **paths)
    assert abm.compare(abm.solve(base), abm.solve(base, **overrides)).changed_preferences() == changed


def test_the_figure_of_gains_points_out_other_spans_of_time_and_preferences_after_a_surprise(quadratic):
    longer = abm.compare(quadratic, abm.solve(quadratic.scenario, horizon=2))
    assert longer.plot().get_suptitle() == "gains are not comparable: the spans of time differ"
    hastier = abm.compare(quadratic, quadratic.surprise(0.5, discount_rate=0.1))
    assert hastier.plot().get_suptitle() == "gains are not comparable: preferences differ (discount_rate)"


def equivalents(before, after):
    table = abm.compare(before, after).welfare()
    return table["consumption_equivalent"].to_numpy(), table["gain"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "horizon"), [("no debt", 10), ("means", 10), ("endless", np.inf)])
@pytest.mark.parametrize("follower", [False, True])
def test_the_consumption_equivalent_of_log_utility(name, horizon, follower):
    shares, gain = equivalents(solved(name, follower), abm.solve(scenario(name), tfp=0.8))
    assert np.abs(gain).min() > 0.1
    assert shares == pytest.approx(np.expm1(gain * 0.05 / -np.expm1(-0.05 * horizon)), abs=1e-5)


def test_the_consumption_equivalent_across_a_surprise_that_changes_patience():
    before = solved("no debt").surprise(4, discount_rate=0.2)
    shares, gain = equivalents(before, before.surprise(7, tfp=1.5))
    years = -np.expm1(-0.2) / 0.05 + np.exp(-0.2) * -np.expm1(-1.2) / 0.2
    assert shares == pytest.approx(np.expm1(gain / years), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [10, np.inf])
def test_the_consumption_equivalent_of_power_utility(horizon):
    """All utility is from c, so it scales as (1 + λ)^(1 - γ)."""
    gamma = np.array([0.5, 3])
    power = {"utility": "c**(1 - gamma)/(1 - gamma)", "income": "-i**2", "terminal_value": "0", "horizon": horizon}
    base = scenario("no debt", discount_rate=[0.05, 0.08]).replace(**power, **{"parameters.gamma": 2})
    table = abm.compare(*(abm.solve(base, gamma=list(gamma), tfp=tfp) for tfp in (1, 1.3))).welfare()
    exact = (table["after"] / table["before"]) ** (1 / (1 - gamma)) - 1
    assert table["consumption_equivalent"].to_numpy() == pytest.approx(exact.to_numpy(), abs=1e-6)


def test_where_no_share_of_consumption_is_worth_the_change(quadratic):
    """With c = 1/2, a share λ is worth (1 - (1 - λ)²)/8, which is at most 1/8. With c = 0 it is worth nothing."""
    base = quadratic.scenario.replace(utility="-(c - 1)**2/2 - i**2/2", terminal_value="a/2 - 5*k**2")
    comparison = abm.compare(abm.solve(base), abm.solve(base, a=[9.1, 12.3, 29.9]))
    exact = [1 - 0.6**0.5, np.nan, 1 - 1.4**0.5]
    assert comparison.welfare()["consumption_equivalent"].to_numpy() == pytest.approx(exact, abs=1e-6, nan_ok=True)
    assert "worth from -18.3% to +22.5%" in str(comparison)
    assert "For player 1, no share of consumption is worth the change" in str(comparison)
    assert np.isnan(equivalents(quadratic, abm.solve(quadratic.scenario, a=[9.1, 12.3, 29.9]))[0]).all()


def drawn(axes):
    """The dots by their outcome's text in the legend."""
    return {text.get_text(): dots.get_offsets().data for text, dots in zip(axes.get_legend().texts, axes.collections)}


@pytest.mark.slow
def test_the_papers_run_shows_every_winner_and_a_run_with_a_wild_price_gets_no_verdict():
    spread, narrow = ({"a": [low, 2 - low, 2], "k": [low, 2 - low, 2]} for low in (0.5, 0.75))
    paper = abm.solve("paper", grid=spread)
    comparison = abm.compare(paper, abm.solve("paper", grid=narrow))
    table, axes = comparison.welfare(), comparison.plot("gains").axes[0]
    assert table["consumption_equivalent"].isna().any() and "in utility" in axes.get_ylabel()
    for outcome, own in table.groupby("outcome"):
        share = f"{own['weight'].sum():.1%}"
        assert drawn(axes)[f"{outcome}: {share}"][:, 1] == pytest.approx(own["gain"].to_numpy())
        assert share in str(comparison) and share in comparison.findings().values()
    assert f"from {table['gain'].min():+.3g} to {table['gain'].max():+.3g}" in str(comparison)
    assert "worth from" not in str(comparison)

    wild = abm.compare(paper, abm.solve("paper", grid=spread, rule="newton"))
    assert wild.after.status == "stopped" and wild.after.accuracy["imbalance"] > 0.5
    assert set(wild.welfare()["outcome"]) == {"unclear"} and wild.welfare(by=2)["share_gaining"].isna().all()
    assert "gain" not in str(wild) + str(wild.findings()) and "`after` did not come near" in str(wild)
    assert [*drawn(wild.plot("gains").axes[0])] == ["no verdict: a market is far from clearing"]


def test_a_run_that_made_no_update_gets_no_verdict(quadratic):
    comparison = abm.compare(abm.solve(quadratic.scenario, iterations=0), quadratic)
    assert "`before` did not come near" in comparison.obstacle()
    assert set(comparison.welfare()["outcome"]) == {"unclear"}


@pytest.mark.parametrize(("start", "unit"), [(0, 1), (1990, 1), (0, 1e-7), (0, 1e7)])
def test_neither_the_calendar_nor_the_unit_of_utility_changes_who_gains(start, unit):
    """Interest equals discount, so consumption is level: c = (a + grant × annuity)/(annuity + exp(-ρ T))."""
    economy = {"start": start, "horizon": start + 20, "discount_rate": 0.04, "income": "0.04*a + grant"}
    economy |= {"utility": f"{unit}*(log(c) - i**2)", "terminal_value": f"{unit}*log(a)", "parameters": {"grant": 0}}
    economy |= dict.fromkeys(("consumer_output", "capital_output", "depreciation"), "0")
    base = abm.Scenario(economy, {"a": [10.0, 20.0, 30.0], "k": 1.0}, {"price": 0})
    comparison = abm.compare(abm.solve(base), abm.solve(base, grant=[0.01, 0, -0.01]))
    annuity = -np.expm1(-0.8) / 0.04
    exact = (1 + annuity * np.array([0.01 / 10, 0, -0.01 / 30])) ** (1 + np.exp(-0.8) / annuity) - 1
    assert comparison.welfare()["outcome"].tolist() == ["gains", "unclear", "loses"]
    assert comparison.welfare()["consumption_equivalent"].to_numpy() == pytest.approx(exact, abs=1e-6)
    low, high = comparison.plot("utility").axes[0].get_ylim()
    assert 0.2 < high / unit < 0.3 and -0.1 < low / unit < -0.06
