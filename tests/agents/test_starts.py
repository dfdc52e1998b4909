"""What a search begins from and falls back on, how long it may take, and what it shows meanwhile."""

import io
import itertools
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import abm
from tests.agents.common import TIMES, TRIO, Saver, both_engines
from tests.truth import error

CROWD = {"grid": {"a": [0.5, 1.5, 40], "k": [0.5, 1.5, 30]}}


@pytest.fixture
def ticking(monkeypatch):
    """A second passes whenever the clock is read."""
    monkeypatch.setattr("abm.util.clock.time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize(("name", "change"), [("two-sector", {"b": 0.41}), ("forever", {"discount_rate": 0.051})])
def test_a_warm_start_is_sooner_at_the_same_price(name, change, engine):
    scenario = abm.load_scenario(name, population={"a": [0.5, 1.5], "k": [1.2, 0.8]}, engine=engine)
    warm, cold = abm.solve(scenario, **change, warm_start=abm.solve(scenario)), abm.solve(scenario, **change)
    times = TIMES * min(scenario.economy.horizon, 50)
    assert warm.converged and warm.iterations < cold.iterations
    assert error(warm.price(times), cold.price(times)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "earlier",
    [
        lambda: abm.solve("bequest", **TRIO, horizon=0.4),
        lambda: abm.solve("bequest", a=[1, 2], k=[1, 3], horizon=3, player_class=[Saver, abm.Player]),
        lambda: abm.solve("bequest", **TRIO).surprise(0.5, a=[1, 1, 1]),
        lambda: abm.solve("spillover", **TRIO, tolerance=1e-2),
        lambda: abm.solve("forever", tolerance=1e-2),
    ],
)
def test_any_result_will_do_for_a_warm_start(earlier):
    result = abm.solve("bequest", **TRIO, warm_start=earlier())
    assert result.converged and error(result.price(TIMES), abm.solve("bequest", **TRIO).price(TIMES)) < 1e-5


def test_a_warm_start_that_fails_falls_back_on_the_initial_price():
    negative = abm.solve("bequest", **TRIO, price=-1)
    scenario = abm.load_scenario("bequest", **TRIO, capital_output="0.1*sqrt(p)")
    assert abm.solve(scenario, warm_start=negative).history().equals(abm.solve(scenario).history())


def test_a_crowd_begins_near_its_equilibrium_and_its_players_are_never_made(monkeypatch):
    made, init = [], abm.Player.__init__
    monkeypatch.setattr(abm.Player, "__init__", lambda *x: made.append(init(*x)))
    result = abm.solve("bequest", **CROWD)
    opening = result.history().query("iteration == 0")
    assert result.converged and error(opening.price, result.price(opening.t)) < 1e-3 and not made


def test_the_time_limit_keeps_the_last_iterate_and_a_new_run_goes_on(ticking):
    model = abm.GrowthModel("bequest", **TRIO, rule="tatonnement", tolerance=1e-3, time_limit=25)
    with pytest.warns(abm.ConvergenceWarning, match="time_limit"):
        model.run_model()
    count, left = model.iteration, model.max_imbalance
    assert model.status == "time_limit" and count > 0 and np.isfinite(model.result().players().k).all()
    model.running = True
    model.step()
    model.step()
    assert model.iteration == count + 2 and model.max_imbalance < left


def test_the_time_limit_covers_a_crowds_pilot(ticking):
    with pytest.warns(abm.ConvergenceWarning, match="time_limit") as warned:
        result = abm.solve("bequest", **CROWD, time_limit=8)
    assert (result.status, result.iterations, len(warned)) == ("time_limit", 0, 1)


def test_ctrl_c_in_a_crowds_pilot_is_an_interrupted_run(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(abm.Market, "next_price", interrupt)
    with pytest.warns(abm.ConvergenceWarning, match="Interrupted"):
        assert abm.solve("bequest", **CROWD).status == "interrupted"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_in_a_terminal_alone(is_terminal, monkeypatch):
    shown = threading.Event()

    class Screen(io.StringIO):
        def isatty(self):
            return is_terminal

        def write(self, text):
            if "update 1" in text:
                shown.set()
            return super().write(text)

    def wait(model):
        return model.iteration == 2 and is_terminal and shown.wait(30)

    monkeypatch.setattr("abm.simulation.progress._PATIENCE", 0.01)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    abm.solve("bequest", **TRIO, model_reporters={"wait": wait})
    assert "bequest: update 1, imbalance" in screen.getvalue() if is_terminal else not screen.getvalue()
