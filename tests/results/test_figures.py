import gc
import weakref

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import cumulative_simpson

import abm
from abm.figures import holdings

DEFAULTS = "price trajectories mean_a mean_k convergence gini lorenz quantiles distribution".split()  # noqa: SIM905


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
    monkeypatch.setattr(holdings, "_MOST_CURVES", 2)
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
