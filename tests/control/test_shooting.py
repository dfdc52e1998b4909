"""Players who shoot together get the plans that each would get alone."""

import numpy as np
import pytest

import abm
from abm.control.pontryagin import shooting
from abm.control.pontryagin.linear import Linearisation
from abm.control.pontryagin.sampling import sample
from abm.control.problem import pose
from tests.agents.common import TRIO, assert_identical
from tests.truth import error

UNEQUAL = {"a": [0.1, 1, 30], "k": [5, 1, 0.2]}


def _together_and_alone(problem, guess=None):
    rows = [np.array([n]) for n in range(len(problem))]
    alone = [shooting.best_response(problem.take(n), guess and guess.take(n), 1e-6) for n in rows]
    together = shooting.best_response(problem, guess, 1e-6)
    return [(together.take(n), own) for n, own in zip(rows, alone)]


@pytest.mark.parametrize("name", ["bequest", "turnpike"])
def test_company_changes_no_plan(name):
    for together, alone in _together_and_alone(pose(abm.load_scenario(name, population=UNEQUAL))):
        assert together.error[0] <= 1e-6 and error(together.paths.final, alone.paths.final) < 1e-7


def test_a_stiff_player_is_collocated_among_players_who_shoot():
    players = TRIO | {"decay": [0.5, 900, 0.4]}
    problem = pose(abm.load_scenario("bequest", population=players, depreciation="decay*(1 - k)"))
    guess = problem.cold_guess()
    assert (guess.total(shooting._pieces(problem, guess)) > 400).tolist() == [False, True, False]  # noqa: SLF001
    for together, alone in _together_and_alone(problem, guess):
        assert np.array_equal(together.paths.t, alone.paths.t) and error(together.paths.y, alone.paths.y) < 1e-7


def test_a_lost_player_costs_the_others_nothing():
    problem = pose(abm.load_scenario("bequest", **TRIO))
    guess = problem.cold_guess()
    guess.y[guess.first[1] + 3] = np.nan
    gaps = shooting._gaps(Linearisation(problem, guess), 1e-6)  # noqa: SLF001
    assert np.isfinite(guess.worst(np.abs(gaps).max(1))).tolist() == [True, False, True]


@pytest.mark.parametrize("engine", ["shooting", "compiled"])
def test_players_with_steps_of_their_own_are_solved_together_too(engine, monkeypatch):
    class Counted(abm.Player):
        def step(self):
            super().step()

    plain = abm.solve("bequest", **TRIO, engine=engine)
    sizes, kind = [], type(plain.plans.engine)
    respond = kind.respond
    monkeypatch.setattr(
        kind, "respond", lambda self, problem, *x: sizes.append(len(problem)) or respond(self, problem, *x)
    )
    assert_identical(abm.solve("bequest", **TRIO, engine=engine, player_class=Counted), plain)
    assert set(sizes) == {3}


@pytest.mark.parametrize("name", ["bequest", "turnpike", "nonseparable"])
def test_two_traces_give_the_fastest_rate(name):
    problem = pose(abm.load_scenario(name))
    guess = problem.cold_guess()
    slopes = problem.at(guess.y, guess.t, guess.owner).jacobian()
    wanted = np.abs(np.linalg.eigvals(slopes)).max(1)
    assert shooting._spectral_radius(slopes) == pytest.approx(wanted, rel=1e-6)  # noqa: SLF001


@pytest.mark.parametrize("start", [0.01, 100])
def test_one_asset_follows_the_ramsey_rule_for_gamma_equal_to_alpha(start):
    """c = ((δ + ρ)/α - δ) a, if the terminal value has the same slope as the true one."""
    economy = {"horizon": 50, "discount_rate": 0.04, "utility": "crra(c, 0.4)", "income": "a**0.4 - 0.1*a"}
    problem = pose(abm.Scenario(economy | {"terminal_value": "0.25**-0.4*a**0.6/0.6"}, {"a": [start]}))
    a, c = sample(problem, shooting.best_response(problem, None, 1e-7).paths, np.linspace(0, 50, 14))[:2]
    assert c == pytest.approx(0.25 * a, rel=1e-6)


def test_the_unit_of_goods_changes_no_path():
    economy = {"horizon": 100, "discount_rate": 0.05, "utility": "log(c)", "income": "0.02*a"}
    problem = pose(abm.Scenario(economy | {"terminal_value": "20*log(a)"}, {"a": [1e-9, 1, 1e9]}))
    t = np.linspace(0, 100, 14)
    a = sample(problem, shooting.best_response(problem, None, 1e-7).paths, t)[0]
    assert a / problem.endowment == pytest.approx(np.tile(np.exp(-0.03 * t), (3, 1)), rel=1e-6)
