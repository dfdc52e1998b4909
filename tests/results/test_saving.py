import dataclasses
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
from abm import figures, storage
from abm.control import plans, responses
from abm.storage import check_destination, endings, exports, files
from tests.agents.common import TRIO, Cautious, Saver, follower
from tests.results import economies
from tests.results.folders import contents

TABLES = ("market", "players", "welfare", "history", "inequality", "jacobian")
ALL_FIGURES = figures.DEFAULTS

pytestmark = pytest.mark.usefixtures("no_figures")


def assert_same(loaded, result, tables=TABLES):
    for name in ("scenario", "status", "message", "iterations", "accuracy", "engine", "counts", "methods"):
        assert getattr(loaded, name) == getattr(result, name)
    assert loaded.unbounded_at_horizon == result.unbounded_at_horizon
    for name in tables:
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(result, name)(), check_exact=True)


def forbid_solving(monkeypatch):
    for method in ("best_responses", "outcome"):
        monkeypatch.delattr(responses.Announcement, method)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quadratic", "surprised", "singular", "failed"])
def test_a_loaded_result_is_the_same_with_no_solving(name, request, tmp_path, monkeypatch):
    result = request.getfixturevalue(name)
    forbid_solving(monkeypatch)
    loaded = abm.load_result(result.save(tmp_path / "deep" / "out"))
    assert_same(loaded, result, TABLES[: 5 if name == "failed" else 6])
    for path in tmp_path.rglob("*.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)
    assert contents(loaded.save(tmp_path / "again")) == contents(tmp_path / "deep" / "out")


SWITCHER = follower(lambda a, k, p, t: (0.6 * k, 0.3 if k > 1.1 else 0))
KINDS = {name: lambda name=name: economies.solved(name) for name in economies.CHANGES} | {
    "a follower among pieces": lambda: economies.solved("means", follower=True),
    "a follower with no horizon": lambda: economies.solved("endless", follower=True),
    "a price that jumps": lambda: abm.solve("bequest", **TRIO, player_class=[SWITCHER, abm.Player, abm.Player]),
    "own discount rates": lambda: abm.solve("bequest", **TRIO, discount_rate=[0, 0.1, 0.2], engine="compiled"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_economy_and_plan_comes_back_exactly(kind, tmp_path, monkeypatch):
    result = KINDS[kind]()
    forbid_solving(monkeypatch)
    loaded = abm.load_result(result.save(tmp_path / "out"))
    assert_same(loaded, result, TABLES[: 6 if result.scenario.market.price is None else 5])
    if np.isinf(result.scenario.economy.horizon):
        assert loaded.players([np.inf]).equals(result.players([np.inf]))
        np.testing.assert_equal(loaded.long_run_growth, result.long_run_growth)
    assert contents(loaded.save(tmp_path / "again")) == contents(tmp_path / "out")


@pytest.mark.slow
def test_a_result_of_custom_classes_opens_without_them_and_never_solves_with_others(tmp_path):
    classes = {"player_class": [Saver, abm.Player, abm.Player], "market_class": Cautious}
    model = abm.GrowthModel("bequest", **TRIO, **classes, tolerance=1e-2)
    model.players[1].remove()
    model.run_model()
    result = model.result()
    loaded = abm.load_result(result.save(tmp_path / "out"))
    assert_same(loaded, result)
    with pytest.raises(abm.ScenarioError, match="surprise: .*classes Cautious, Saver"):
        loaded.surprise(0.5, a=[1, 1])
    with pytest.raises(abm.ScenarioError, match="surprise: .*class Cautious,"):
        loaded.surprise(0.5, a=[1, 1], player_class=Saver)
    again = loaded.surprise(0.5, a=[1, 1], player_class=[Saver, abm.Player], market_class=Cautious)
    assert again.players().equals(result.surprise(0.5, a=[1, 1]).players())


@pytest.mark.slow
def test_the_folder_has_the_tables_and_figures(surprised, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "DEFAULTS", ALL_FIGURES)
    folder = surprised.save(tmp_path / "out")
    assert {path.stem for path in folder.glob("figures/*.png")} == set(ALL_FIGURES)
    image = abm.load_result(folder).plot("trajectories").png(dpi=200)
    assert image == (folder / "figures/trajectories.png").read_bytes()
    for name in TABLES[:5]:
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{name}.csv"), getattr(surprised, name)(), rtol=1e-12)
    found = json.loads((folder / "summary.json").read_text())
    assert (found["format_version"], found["converged"], found["surprises"]) == (4, True, [0.4, 0.7])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("dies", [False, True])
def test_forks_draw_the_same_figures_and_are_not_missed_if_they_die(quadratic, tmp_path, monkeypatch, dies):
    monkeypatch.setattr(figures, "DEFAULTS", ("price", "mean_a"))
    if dies:
        monkeypatch.setattr(exports, "_inherit", lambda *_: os._exit(9))
    alone = contents(quadratic.save(tmp_path / "alone"))
    assert contents(storage.save(quadratic, tmp_path / "forks", 2)) == alone and Path("figures/price.png") in alone


def test_a_csv_file_gives_back_every_bit_and_type():
    bits = np.random.default_rng(0).integers(0, 2**63, 500).view(float)
    table = pd.DataFrame({"x": [*bits, -np.inf, np.nan, 1e15, -0.0], "whole": -2.0, "n": 7, "yes": True})
    table["a,b"] = ['say "x",\nthen y', None] * 252
    read = pd.read_csv(io.BytesIO(files.as_csv(table)), converters={"x": lambda text: float(text or "nan")})
    pd.testing.assert_frame_equal(read.fillna({"a,b": ""}), table.fillna({"a,b": ""}), check_exact=True)


def test_a_price_with_a_floor_and_a_jump_survives(quadratic, tmp_path):
    result = abm.solve(quadratic.scenario, capital_output="1 if t < 0.5 else 0", price_floor=-8.2, iterations=2)
    assert np.ptp(result.price([0.49, 0.51])) > 0.1
    assert_same(abm.load_result(result.save(tmp_path / "out")), result)


def test_an_interrupted_run_is_kept(quadratic, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    model = abm.GrowthModel(quadratic.scenario, rule="tatonnement", step_size=0.1)
    with pytest.warns(abm.ConvergenceWarning):
        model.run_model(interrupt)
    loaded = abm.load_result(model.result().save(tmp_path / "out"))
    assert loaded.status == "interrupted"
    assert_same(loaded, model.result())


def test_loading_does_not_rely_on_the_size_of_a_batch(quadratic, folder, monkeypatch):
    expected = quadratic.players()
    monkeypatch.setattr(plans, "BATCH", 2)
    loaded = abm.load_result(folder)
    assert len(loaded.plans.groups) == 2
    assert loaded.players().equals(expected)


def test_long_tables_are_parquet(quadratic, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_MOST_CSV_ROWS", 100)
    assert pd.read_parquet(quadratic.save(tmp_path / "out") / "players.parquet").equals(quadratic.players())


def test_the_scenario_runs_again_elsewhere_without_its_data_file(quadratic, tmp_path):
    data = tmp_path / "homes.csv"
    data.write_text("cash;k;weight;label;supply\n1,5;3;7;007;0,1\n20;1;2;=1+1;0,7\n;1;1;gone;1\n")
    keys = {"file": data, "columns": {"a": "cash"}, "unit": 3, "drop_missing": True}
    result = abm.solve(quadratic.scenario, population=keys)
    moved = result.save(tmp_path / "out").rename(tmp_path / "moved")
    data.unlink()
    loaded = abm.load_result(moved)
    assert_same(loaded, result)
    assert loaded.scenario.population.dropped == 1
    assert abm.solve(moved / "scenario.toml").players().equals(result.players())
    shutil.rmtree(moved)
    assert loaded.surprise(0.5, supply=1).converged


@pytest.mark.parametrize(
    "population",
    [
        {"density": {"formula": "a + k", "a": [0, 2], "k": [0, 2], "nodes": 2}, "unit": 2},
        {"sample": {"size": 2, "seed": 3, "a": 1, "k": {"distribution": "normal", "mean": 1, "sd": 1}}},
        {"grid": {"a": [0, 1, 2], "k": [1, 1, 1]}, "label": [None, 7], "supply": [1, 2]},
        pd.DataFrame({"a": [0.1, 0.2], "k": [1, 2], "label": ["a\nb", "NA"]}),
    ],
)
def test_each_kind_of_population_stays_what_it_is(quadratic, population, tmp_path):
    result = abm.solve(quadratic.scenario, population=population, iterations=0)
    folder, density = result.save(tmp_path / "out"), result.scenario.population.density
    for scenario in (abm.load_result(folder).scenario, abm.load_scenario(folder / "scenario.toml")):
        assert scenario == result.scenario
        if density:
            assert scenario.population.density(0.3, 0.5) == density(0.3, 0.5) == pytest.approx(0.8)


def test_labels_stay_text_in_a_spreadsheet(quadratic, tmp_path):
    for label in (
        "=1+1",
        "+x",
        "-x",
        "@x",
        "007",
        "1e5",
        "1/2",
        "1.50",
        "1" * 16,
        "TRUE",
        "MARCH1",
        "'x",
        "＝1",
    ):
        assert files.as_text(label) == f"'{label}"
    for label in ("", "42", "Zoë", "May", "north-east 2", "Truman"):
        assert files.as_text(label) == label
    folder = abm.solve(quadratic.scenario, label=["=A1", "Zoë", 'a,"b"']).save(tmp_path / "out")
    assert list(pd.read_csv(folder / "welfare.csv")["label"]) == ["'=A1", "Zoë", 'a,"b"']
    assert (folder / "players.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert abm.load_result(folder).welfare()["label"][0] == "=A1"


def test_a_result_of_the_first_release_opens():
    result = abm.load_result(Path(__file__).with_name("format-1"))
    assert result.converged
    assert result.price([0.2, 0.8]) == pytest.approx([-9, -12.5])  # -10 mean k(T) - supply, as then expected
    last = result.players(1)
    assert last["k"].to_numpy() == pytest.approx(1.15 + (np.array([0, 0.4, 1]) - 0.35) / 11)
    assert list(last["label"]) == ["007", "Zoë", "=1+1"]
    assert abm.solve(result.scenario).price(0.8) == pytest.approx(-12.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1", "format-2/endless", "format-2/bounded", "format-3", "format-4"])
def test_each_format_opens_whole_and_saves_as_the_current_one(name, tmp_path, monkeypatch):
    folder = Path(__file__).parent / name
    forbid_solving(monkeypatch)
    result = abm.load_result(folder)
    for path in folder.glob("*.csv"):
        then = pd.read_csv(path, converters={"t": float}).select_dtypes("number")  # to the last bit, as at nodes
        now = result.market(then.t) if path.stem == "market" else getattr(result, path.stem)()
        if name == "format-2/endless" and path.stem == "welfare":  # then, utility after the cut of time was left out
            assert np.allclose(now.utility, then.pop("utility"), rtol=0, atol=1e-6)
        assert np.allclose(now[then.columns], then, rtol=1e-9, atol=1e-9, equal_nan=True)
    tables = [table for table in TABLES if table != "jacobian" or result.scenario.formulas.has_capital]
    assert_same(abm.load_result(result.save(tmp_path / "out")), result, tables)


def test_format_2_holds_each_kind_of_plan():
    endless, bounded = (abm.load_result(Path(__file__).parent / "format-2" / name) for name in ("endless", "bounded"))
    assert endless.methods == {"shooting": 1, "rule": 1}
    assert bounded.methods == {"interior point": 2}
    assert endless.players([4, np.inf]).query("player == 0").k.tolist() == pytest.approx([1 + np.exp(-2), 1], abs=1e-3)
    assert np.allclose(endless.market().K, endless.market().mean_k, atol=1e-2)
    assert bounded.players().a.min() == pytest.approx(0, abs=1e-6)
    with pytest.raises(abm.ScenarioError, match="custom class Steady"):
        endless.surprise(1, a=[1, 1])
    again = abm.solve(bounded.scenario)
    assert np.allclose(again.welfare().utility, bounded.welfare().utility, atol=1e-3)
    assert bounded.surprise(0.5, a=[1, 1]).converged


@pytest.mark.parametrize("kind", endings.LAYOUTS)
def test_every_field_of_an_ending_is_stored_and_those_of_later_formats_have_defaults(kind):
    cls, fields = endings.LAYOUTS[kind]
    assert set(fields.values()) == {field.name for field in dataclasses.fields(cls) if field.init}
    assert endings.restored({"kind": kind, "start": 1.0, "horizon": 3.0}).span == 2


# Damage


def test_damage_to_any_file_is_refused_by_name(surprised, tmp_path):
    folder = surprised.save(tmp_path / "out")
    for name, whole in contents(folder).items():
        middle = len(whole) // 2
        for damaged in (b"", whole[:middle], whole[:middle] + b"7" + whole[middle:]):
            (folder / name).write_bytes(damaged)
            with pytest.raises(abm.ScenarioError, match=f"{name.name}.*damaged"):
                abm.load_result(folder)
        (folder / name).unlink()
        if name.suffix == ".csv":
            assert abm.load_result(folder).converged
        else:
            with pytest.raises(abm.ScenarioError, match=name.name):
                abm.load_result(folder)
        (folder / name).write_bytes(whole)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 5}, "newer.*Upgrade"),
        ({"format_version": "1"}, "no valid format_version"),
        ({"status": "failed"}, "edited"),
        ({"files": {}}, "edited"),
    ],
)
def test_another_summary_is_neither_read_nor_overwritten(folder, change, cause):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    for use in (abm.load_result, check_destination):
        with pytest.raises(abm.ScenarioError, match=cause):
            use(folder)


def test_windows_line_ends_are_no_damage(quadratic, folder):
    for name, whole in contents(folder).items():
        if name.suffix != ".parquet":
            (folder / name).write_bytes(whole.replace(b"\n", b"\r\n"))
    assert_same(abm.load_result(folder), quadratic)


@pytest.mark.parametrize("path", ["missing", ".", "out/summary.json", "", None, "x" * 5000, "a\0b"])
def test_what_is_not_a_result_is_not_loaded(folder, path, monkeypatch):
    monkeypatch.chdir(folder.parent)
    with pytest.raises(abm.ScenarioError):
        abm.load_result(path)


def test_a_figure_that_cannot_be_drawn_does_not_cost_the_result(quadratic, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "DEFAULTS", {"unknown": None})
    with pytest.warns(UserWarning, match="'unknown' was not saved"):
        quadratic.save(tmp_path / "out")
    assert_same(abm.load_result(tmp_path / "out"), quadratic)


def test_overrides_mean_the_same_after_loading(quadratic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "homes.csv").write_text("cash,k,year\n10,20,1\n30,40,1\n50,60,2\n")
    (tmp_path / "other.csv").write_text("cash,k,year\n70,80,1\n1,1,2\n")
    table = {"file": "homes.csv", "columns": {"a": "cash"}, "where": {"year": 1}, "unit": 10}
    result = abm.solve(quadratic.scenario, population=table, iterations=0)
    loaded = abm.load_result(result.save("saved")).scenario
    for overrides in ({"unit": 5}, {"unit": None}, {"population": "other.csv"}, {"k": [1, 2]}, {"weight": [1, 3]}):
        assert loaded.replace(**overrides) == result.scenario.replace(**overrides) != loaded
    assert loaded.replace(weight=[1, 3]).replace(unit=5).population.a.tolist() == [2, 6]
    with pytest.raises(abm.ScenarioError, match="read from homes.csv"):
        loaded.replace(where={"year": 2})
    assert loaded.replace(where={"year": 2}, population="homes.csv").population.a.tolist() == [5]
