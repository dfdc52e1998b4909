import pytest

import abm
from abm import ScenarioError, load_scenario
from abm.presets import presets


@pytest.mark.parametrize(
    ("name", "hint"),
    [("rho", "discount_rate"), ("ρ", "discount_rate"), ("T", "horizon"), ("mu", "step_size"), ("gama", "gamma")],
)
def test_a_name_that_means_nothing_gets_a_hint(name, hint):
    (note,) = load_scenario("shock", parameters={name: 5}).notes
    assert f"No formula uses the parameter {name!r}" in note and f"did you mean {hint!r}" in note
    with pytest.raises(ScenarioError, match=f"did you mean {hint!r}"):
        load_scenario("shock", **{name: 5})


@pytest.mark.parametrize(("name", "home"), [("discount_rate", "economy"), ("tolerance", "market")])
def test_a_key_among_the_parameters_is_refused_unless_a_formula_uses_it(name, home):
    with pytest.raises(ScenarioError, match=rf"parameters.{name}: .* belongs in \[{home}\]"):
        load_scenario("paper", parameters={name: 0.05})
    assert load_scenario("paper", parameters={name: 0.05}, consumer_output=f"{name}*k").notes == ()


def test_what_counts_as_a_use():
    base = load_scenario("paper", parameters={"z": 2}, functions={"f(x)": "z*x"})
    assert "'z'" in base.notes[0]
    assert base.replace(consumer_output="f(k)").notes == base.replace(initial_price="z + t").notes == ()


def test_notes_reach_the_message():
    assert "parameter 'rho'" in abm.solve("paper", parameters={"rho": 1}, a=[1], k=[1], iterations=0).message


@pytest.mark.parametrize(
    ("formula", "k", "is_noted"),
    [("0.1*k", [0, 2], True), ("0.1", [1, 2], True), ("k - 1.5", [1, 2], False), ("0", [1, 2], False)],
)
def test_depreciation_with_the_wrong_sign(formula, k, is_noted):
    notes = load_scenario("paper", depreciation=formula, a=[1, 1], k=k).notes
    assert ["capital appreciates" in note for note in notes] == [True] * is_noted


@pytest.mark.parametrize("name", presets())
def test_presets_have_no_notes(name):
    assert load_scenario(name).notes == ()
