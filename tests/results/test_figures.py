import gc
import weakref
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import cumulative_simpson

import abm
from abm.control import plans
from abm.figures import curves, holdings, overlay, players

DEFAULTS = "price trajectories mean_a mean_k aggregates convergence gini lorenz quantiles distribution".split()  # noqa: SIM905


def dashed(result):
    line = result.plot("mean_k").axes[0].lines[-1]
    assert line.get_linestyle() == "--"
    return *line.get_data(), line.get_label()


def test_the_papers_exact_mean_capital_does_not_come_from_the_computed_paths():
    result = abm.solve("paper", a=[1, 1], k=[0.5, 1.5], iterations=0)
    t, mean_k, label = dashed(result)
    assert mean_k == pytest.approx(np.exp(-0.4 * t), abs=1e-7)
    assert abs(result.market(t)["mean_k"] - mean_k).max() > 1e-3
    assert label.startswith("exact")


def test_mean_capital_that_depends_on_the_price_is_not_called_exact():
    t, mean_k, label = dashed(abm.solve("two-sector", a=[1], k=[1], iterations=0))
    assert mean_k == pytest.approx(np.exp((0.16 / 1.16**0.5 - 0.5) * t), abs=1e-7)
    assert "at this price" in label


@pytest.mark.parametrize(
    ("overrides", "growth"),
    [
        ({"depreciation": "-k**2"}, lambda k: 0.5 - k**2),
        ({"depreciation": "-abs(k - 0.5)"}, lambda k: 0.5 - abs(k - 0.5)),
        ({"supply": [0, 1, 2]}, lambda k: 0 * k + [[0], [1], [2]]),
    ],
)
def test_mean_capital_without_an_equation_of_its_own_follows_the_paths(quadratic, overrides, growth):
    result = abm.solve(quadratic.scenario, iterations=0, tolerance=1e-4, **overrides)
    t, mean_k, label = dashed(result)
    rate = [0.5, 0.25, 0.25] @ growth(result.players(t)["k"].to_numpy().reshape(3, -1))
    assert mean_k == pytest.approx(0.35 + cumulative_simpson(rate, x=t, initial=0), abs=1e-3)
    assert "along these paths" in label


def test_curves_jump_at_a_surprise(surprised):
    t, price = surprised.plot("price").axes[0].lines[0].get_data()
    jumps = np.flatnonzero(abs(np.diff(price)) > 0.1)
    assert np.concatenate([t[jumps], t[jumps + 1]]) == pytest.approx([0.4, 0.7] * 2, abs=1e-15)
    t, mean_k, _ = dashed(surprised)
    assert mean_k == pytest.approx(np.interp(t, [0, 0.4, 0.7, 1], [0.35, 0.55, 0.85, 0.85]), abs=1e-6)


def test_trajectories_start_at_red_endowments(quadratic):
    [starts] = [line for line in quadratic.plot("trajectories").axes[0].lines if line.get_label() == "t = 0"]
    assert starts.get_xydata() == pytest.approx(np.array([[9, 0], [12, 0.4], [30, 1]]))
    red, green, blue = matplotlib.colors.to_rgb(starts.get_color())
    assert red > 4 * max(green, blue)


@pytest.mark.slow
def test_figures_leave_no_global_state_and_are_freed(singular):
    settings, open_figures = dict(matplotlib.rcParams), pyplot.get_fignums()
    figures = singular.plot()
    assert list(figures) == DEFAULTS
    assert figures._repr_html_().count("data:image/png;base64,iVBOR") == len(DEFAULTS)
    assert np.abs(figures["price"].axes[0].get_ylim()).max() < 2  # although the price has no bound
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == (settings, open_figures)
    references = [weakref.ref(figure) for figure in figures.values()]
    del figures
    gc.collect()
    assert not any(reference() for reference in references)


def test_every_figure_of_a_failed_run_says_so(failed):
    for figure in [*failed.plot().values(), failed.plot("value")]:
        assert "not an equilibrium" in figure.get_suptitle()


def test_labels_are_drawn_as_text(quadratic):
    labels = ["$\\broken{$", "_x", "山田"]
    figure = abm.solve(quadratic.scenario, label=labels).plot("trajectories")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [text.get_text() for text in figure.axes[0].texts] == labels


def test_many_players_are_sampled_and_binned_by_weight(quadratic, monkeypatch):
    monkeypatch.setattr(holdings, "_MOST_DOTS", 2)
    monkeypatch.setattr(players, "_MOST_CURVES", 2)
    cells = quadratic.plot("distribution", times=0).axes[0].collections[0].get_array()
    assert sorted(cells.compressed()) == [0.25, 0.25, 0.5]
    assert quadratic.plot("trajectories").axes[0].get_title("left").startswith("2 of 3 players")


def test_an_axis_is_logarithmic_only_for_a_heavy_tail(quadratic):
    result = abm.solve(quadratic.scenario, a=[-1, 1, 500], weight=[10, 10, 1], iterations=0)
    axes = result.plot("distribution", times=0).axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("asinh", "linear")
    assert {0, 3, 10, 30, 100, 300} <= set(axes.get_xticks())
    assert "log-like" in axes.figure.get_supxlabel() and "log-like" not in axes.get_ylabel()
    assert "log-like" in abm.compare(result, result).plot().axes[1].get_xlabel()


@pytest.mark.slow
def test_one_extreme_gain_among_over_a_thousand_does_not_flatten_the_rest(quadratic):
    a = np.linspace(9, 12, 1200)
    before = abm.solve(quadratic.scenario, population={"a": a, "k": 0 * a}, iterations=0)
    gifts = np.linspace(-0.01, 0.01, len(a))
    for first, scale in ((0.01, "linear"), (5, "asinh")):
        after = abm.solve(before.scenario, a=a + np.append(first, gifts[1:]))
        assert abm.compare(before, after).plot("utility").axes[0].get_yscale() == scale


class Grower(abm.Player):
    def choose(self, a, k, p, t):
        return 0.5 * k, 0.3 * k


@pytest.fixture(scope="module")
def grower():
    """Its players follow a rule under which capital grows at the rate 0.2, from a mean of 1.5."""

    economy = {
        "horizon": 2,
        "utility": "log(c) - i**2",
        "consumer_output": "level*k",
        "capital_output": "0",
        "depreciation": "-delta*k",
        "terminal_value": "a",
        "parameters": {"level": 2, "delta": 0.1},
        "means": {"K2": "k**2"},
    }
    scenario = abm.Scenario(economy, {"a": [0, 1000], "k": [1000, 2000], "unit": 1000}, {"price": 0})
    return abm.solve(scenario, player_class=Grower)


def test_aggregates_match_the_closed_form_and_name_the_unit(grower):
    *amounts, growth = grower.plot("aggregates").axes
    for axes, first in zip(amounts, (0.75, 0.45, 3), strict=True):
        t, values = axes.lines[0].get_data()
        assert values == pytest.approx(first * np.exp(0.2 * t), rel=1e-5)
        assert "units of 1,000" in axes.get_ylabel()
    assert growth.lines[0].get_ydata() == pytest.approx(20, abs=1e-2) and "1,000" not in growth.get_ylabel()
    assert np.ptp(growth.get_ylim()) > 0.1  # Errors are not magnified.


def test_means_are_drawn_as_the_price_is(grower):
    figures = grower.plot()
    t, values = figures["means"].axes[0].lines[0].get_data()
    assert values == pytest.approx(2.5 * np.exp(0.4 * t), rel=1e-5)
    search = figures["convergence"].axes
    assert [axes.get_ylabel() for axes in search[:2]] == ["mean K2", "largest move of a mean"]
    t, values = search[0].lines[-1].get_data()
    assert values == pytest.approx(2.5 * np.exp(0.4 * t), rel=1e-5)
    assert len(figures["mean_k"].axes[0].lines) == 1  # No market clears, so nothing follows from that.
    assert "given" in figures["price"].axes[0].get_ylabel()


def test_the_jump_at_a_surprise_is_no_growth_rate_and_its_line_crosses_no_legend(grower):
    shocked = grower.surprise(1, level=4, delta=0.2)
    t, rates = shocked.plot("growth").axes[0].lines[0].get_data()
    assert rates[t < 1] == pytest.approx(20, abs=1e-2) and rates[t >= 1] == pytest.approx(10, abs=1e-2)
    for name in ("price", "means", "gini", "mean_k"):
        figure = shocked.plot(name)
        figure.draw_without_rendering()
        assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_tightbbox())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "breaks"),
    [
        ({"consumer_output": "k*(0.7 if 0.5 < t < 1.234 else 1)"}, 2),
        ({"consumer_output": "k*(0.999 if t > 1 else 1)", "intervals": 4}, 1),  # The solver locates no date.
        ({"consumer_output": "k*(2 if k > 1.1 else 1)", "k": [1.0, 1.0]}, 1),
        ({"consumer_output": "k*(2 if t > 0.001 else 1)"}, 1),
        ({"consumer_output": "k*(2 if t < 2 else 1)"}, None),
    ],
)
@pytest.mark.parametrize("few", [2000, 0], ids=["few players", "a crowd"])
def test_no_jump_of_output_is_a_growth_rate(grower, monkeypatch, changes, breaks, few):
    monkeypatch.setattr(curves, "_FEW", few)
    t, rates = abm.solve(grower.scenario, player_class=Grower, **changes).plot("growth").axes[0].lines[0].get_data()
    assert breaks in (None, np.isnan(t).sum())
    assert rates[np.isfinite(rates)] == pytest.approx(20, abs=1e-2) and np.isfinite(rates).sum() >= 100


def test_smooth_output_is_not_read_again_in_search_of_jumps(grower, monkeypatch):
    result = abm.solve(grower.scenario, player_class=Grower, consumer_output="k*(1 + t + t**2)")
    result.plot("mean_output")
    monkeypatch.setattr(plans.Plans, "means", lambda *_: pytest.fail("the players were read again"))
    assert np.isfinite(result.plot("growth").axes[0].lines[0].get_ydata()).all()


def test_the_default_times_of_a_distribution_are_read_with_the_table_of_inequality(quadratic, monkeypatch):
    result, expected = replace(quadratic), quadratic.players([0, 0.5, 1])
    result.inequality()
    monkeypatch.setattr(plans.Plans, "sample", lambda *_: pytest.fail("the players were read again"))
    result.plot("lorenz")
    for axes, (_, table) in zip(result.plot("distribution").axes, expected.groupby("t"), strict=True):
        assert axes.collections[0].get_offsets().data == pytest.approx(table[["a", "k"]].to_numpy())


def test_a_steep_rise_of_output_is_a_growth_rate(grower):
    result = abm.solve(grower.scenario, player_class=Grower, consumer_output="k*exp(0.1*tanh(100*(t - 1)))")
    t, rates = result.plot("growth").axes[0].lines[0].get_data()
    assert cumulative_simpson(rates, x=t)[-1] == pytest.approx(20 * 2 + 20, rel=0.02)


@pytest.mark.slow
def test_growth_is_drawn_where_all_the_nodes_are_close(grower):
    series = {"index": {"t": np.linspace(0, 2, 1201).tolist(), "values": [1.0] * 1201}}
    result = abm.solve(grower.scenario, player_class=Grower, consumer_output="index*k", series=series)
    assert result.plot("growth").axes[0].lines[0].get_ydata() == pytest.approx(20, abs=1e-2)


def test_bounds_are_marked_where_they_are_near():
    scenario = abm.load_scenario("paper-no-debt", a=[0, 1], k=[1, 1], iterations=0, tolerance=1e-4)
    result = abm.solve(scenario, bounds={"a": [0, 100]})
    figures = result.plot() | {"paths": result.plot("paths")}
    for name, side in {"trajectories": 0, "distribution": 0, "quantiles": 1, "paths": 1}.items():
        marks = [line.get_data()[side] for line in figures[name].axes[0].lines if line.get_label() == "bound"]
        assert np.ravel(marks).tolist() == [0, 0], name
    lower, upper = (line.get_ydata() for line in figures["bounds"].axes[0].lines)
    assert (lower[0], lower[-1], upper.max()) == (50, 100, 0)


def test_runs_with_no_horizon_share_one_stretch_of_time():
    scenario = abm.load_scenario("forever", a=[1], k=[0.3], skill=1, tolerance=1e-4)
    slow, quick = (abm.solve(scenario, depreciation=f"-{rate}*k") for rate in (0.1, 0.3))
    assert slow.timeline.shown != quick.timeline.shown
    for axes in abm.compare(slow, quick).plot("price", "aggregates").axes:
        assert [line.get_xdata()[-1] for line in axes.lines] == pytest.approx([axes.get_xlim()[1]] * 2, rel=2e-3)
        assert all(np.isfinite(line.get_ydata()).all() for line in axes.lines)
    search = slow.plot("convergence").axes[0]
    assert search.lines[-1].get_xdata()[-1] == search.get_xlim()[1] == slow.timeline.shown


def test_who_gains_is_in_percent_of_consumption(grower):
    richer = abm.solve(grower.scenario, a=[0.2, 0.8], player_class=Grower)
    axes = abm.compare(grower, richer).plot("gains").axes[0]
    dots = np.vstack([dots.get_offsets().data for dots in axes.collections])
    assert dots == pytest.approx(np.array([[0, 100 * np.expm1(0.1)], [1, 100 * np.expm1(-0.1)]]), abs=1e-3)
    assert "% of consumption" in axes.get_ylabel() and "units of 1,000" in axes.get_xlabel()


def test_any_results_are_overlaid(quadratic, surprised):
    figure = overlay({"$one": quadratic, "_two": surprised, "three": quadratic}, "mean_k", "gini")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["$one", "_two", "three", "surprise"]
    assert figure.png().startswith(b"\x89PNG")
    with pytest.raises(abm.ScenarioError, match="'gains' is not a panel"):
        overlay({"one": quadratic}, "gains")
    with pytest.raises(abm.ScenarioError, match="did you mean 'growth'"):
        abm.compare(quadratic, surprised).plot("grwth")


def test_labels_do_not_overprint(quadratic):
    result = abm.solve(quadratic.scenario, a=[9, 9.01, 9.02], k=[0.4, 0.4, 0.4], label=list("xyz"), horizon=2)
    figure = result.plot("trajectories")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_contours_span_the_values_on_the_rectangle(quadratic):
    figure = quadratic.plot("policy", t=0.5, a=(0, 1), k=(-1, 1), points=3)
    filled = figure.axes[1].collections[0]
    assert (filled.zmin, filled.zmax) == pytest.approx([-1 / 6, 19 / 6])  # i = -(10 k + p)/6, at p = -9
    filled = quadratic.plot("value", t=1, a=(0, 1), k=(-1, 1), points=3).axes[0].collections[0]
    assert (filled.zmin, filled.zmax) == pytest.approx([-5, 1])


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("lorentz", {}, "did you mean 'lorenz'"),
        (None, {"times": 0}, "apply to one figure"),
        ("price", {"times": 0}, "not an option"),
        ("lorenz", {"times": []}, "from 1 to 8"),
        ("distribution", {"times": 2}, "outside the horizon"),
        ("value", {"a": (1, 0)}, "a range"),
        ("policy", {"points": 1}, "points"),
        ("density", {}, "finite set of players"),
    ],
)
def test_bad_requests_are_refused(quadratic, name, options, cause):
    with pytest.raises(abm.ScenarioError, match=cause):
        quadratic.plot(name, **options)


def test_a_result_shows_in_a_notebook_with_its_name_escaped(quadratic):
    text = abm.solve(quadratic.scenario, name="<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in text and "converged" in text and "-9 at t = 0" in text
