import errno
import json
import logging
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import abm
from abm import presets, storage
from abm.cli import main, terminal
from tests import windows

# Clearing needs i = 0, so that p(t) = b (1 - t) + 1.
ECONOMY = """
[economy]
horizon = 1
utility = "b*k - c**2/2 - i**2/2"
consumer_output = "0"
capital_output = "0"
depreciation = "0"
terminal_value = "a + k"
parameters = { b = 1 }

[population]
a = [1]
k = [2]
"""


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.toml").write_text(ECONOMY)


@pytest.fixture
def cli(monkeypatch, capsys):
    monkeypatch.setattr("abm.figures.DEFAULTS", ("price",))  # Drawing is most of a tiny run.

    def cli(line):
        monkeypatch.setattr(sys, "argv", ["mfg-growth", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return cli


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def status_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())["status"]


@pytest.mark.parametrize("command", ["--help", "sweep --help", "list"])
def test_help_loads_no_numerical_library(command):
    done = python("-X", "importtime", "-m", "abm", *command.split())
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "sympy", "numba", "mesa", "matplotlib"}


@pytest.mark.slow
def test_run_prints_a_summary_and_nothing_else():
    Path("homes.csv").write_text("cash,k\n10,20\n30,60\n")
    options = "--population homes.csv --set b=3 --set columns.a=cash --set unit=10 --regret"
    done = python("-m", "abm", "run", "tiny.toml", *options.split())
    assert (done.returncode, done.stderr) == (0, "")
    assert "converged" in done.stdout.lower() and str(Path("results/tiny")) in done.stdout
    assert abs(float(done.stdout.partition("Regret: at most ")[2].split()[0])) < 1e-5
    start = pd.read_csv("results/tiny/market.csv").iloc[0]
    assert start[["price", "mean_a", "mean_k"]].tolist() == pytest.approx([4, 2, 4], abs=1e-5)
    regret = pd.read_csv("results/tiny/regret.csv")
    assert regret["player"].tolist() == [0, 1] and f"at most {regret['regret'].max():.2g} " in done.stdout
    abm.load_result("results/tiny").save("results/tiny")
    assert [path.name for path in Path("results").iterdir()] == ["tiny"]
    assert not Path("results/tiny/regret.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "results/tiny/scenario.toml",
        "link/scenario.toml",
        "tiny.toml --population results/tiny/population.parquet",
        "tiny.toml --set file=results/tiny/population.parquet",
        "elsewhere/tiny.toml",
    ],
)
def test_a_run_never_replaces_its_own_input(cli, source):
    cli("run tiny.toml")
    Path("link").symlink_to("results/tiny")
    Path("elsewhere").mkdir()
    Path("elsewhere/tiny.toml").write_text(ECONOMY.partition("a = [1]")[0] + 'file = "../link/population.parquet"')
    status, _, err = cli(f"run {source} --set b=3 --out results/tiny")
    assert status == 2 and "which this run reads" in err
    assert cli(f"run {source} --set b=3")[0] == 0
    prices = [abm.load_result(f"results/{name}").price(0) for name in ("tiny", "tiny-rerun")]
    assert prices == pytest.approx([2, 4])


@pytest.mark.parametrize("command", ["check", "run"])
def test_what_was_read_is_shown_first(cli, command):
    Path("homes.csv").write_text("land,2010,k\nA,1.5,2\nB,-0.5,1\nC,,1\nWorld,9,9\n")
    options = "--population homes.csv --set columns.a=2010 --set exclude.land=World --set drop_missing=true"
    _, out, err = cli(f"{command} tiny.toml {options}")
    assert out.splitlines()[:3] == [
        "Read homes.csv: 2 of 4 rows kept, 1 left out by `exclude`, 1 dropped as unusable.",
        "  a: column '2010', from -0.5 to 1.5",
        "  k: column 'k', from 1 to 2",
    ]
    assert "row 4, column '2010' has no value" in err


def test_a_run_without_an_equilibrium_is_saved(cli):
    status, _, err = cli("run tiny.toml --set rule=tatonnement --set max_iterations=1 --out here")
    assert (status, err, status_in("here")) == (3, "", "max_iterations")


def test_run_shows_the_economy_and_says_what_it_replaced(cli):
    assert "earlier" not in cli("run tiny.toml --set iterations=0")[1]
    *_, players, titles, start, end, saved = cli("run tiny.toml --set b=1/2")[1].splitlines()
    assert players == "Players: 1" and titles.split()[:4] == ["t", "price", "mean_a", "mean_k"]
    assert [float(x) for x in start.split()[:4] + end.split()[:2]] == [0, 1.5, 1, 2, 1, 1]
    assert saved.endswith("in place of an earlier result (stopped)")


def test_run_shows_the_means_and_with_no_horizon_the_limits(cli):
    Path("endless.toml").write_text(
        """
        population = { a = [1], k = [1] }
        [economy]
        horizon = inf
        discount_rate = 0.05
        utility = "log(c) + 0.1*log(a) - i**2"
        consumer_output = "k**0.35"
        capital_output = "0.2"
        depreciation = "-0.1*k"
        means = { twice = "2*k" }
        """
    )
    *_, titles, _, end, growth, _ = cli("run endless.toml")[1].splitlines()
    last = dict(zip(titles.split(), map(float, end.split())))
    assert [last[x] for x in ("t", "mean_k", "twice")] == [float("inf"), 2, 4] and growth == "Long-run growth: 0"


@pytest.mark.parametrize("command", ["run", "check"])
def test_an_unused_parameter_is_mentioned_once(cli, command):
    _, out, err = cli(f"{command} tiny.toml --set parameters.rho=0.05")
    assert (out + err).count("did you mean 'discount_rate'") == 1


def test_the_template_has_logarithmic_utility_at_gamma_1(cli):
    cli("init")
    base = abm.load_scenario("scenario.toml", tau=0.1, tolerance=1e-3)
    ours, exact = abm.solve(base, gamma=1), abm.solve(base, utility="log(c)")
    assert ours.converged and ours.welfare()["utility"][0] == pytest.approx(exact.welfare()["utility"][0])


def test_ctrl_c_saves_what_there_is_and_a_second_one_does_not_spoil_that(cli, monkeypatch):
    run_model, save = abm.GrowthModel.run_model, storage.save

    def press(_=None):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(abm.GrowthModel, "run_model", lambda self, progress: run_model(self, progress=press))
    monkeypatch.setattr(storage, "save", lambda *arguments: press() or save(*arguments))
    status, _, err = cli("run tiny.toml --set rule=tatonnement")
    assert (status, status_in("results/tiny")) == (3, "interrupted") and "Ctrl-C again" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run bequets", "did you mean 'bequest'"),
        ("run tiny.toml --set horizn=2", "did you mean 'horizon'"),
        ("run tiny.toml --set b", "NAME=VALUE"),
        ("run tiny.toml --set source=1", "source: not a parameter"),
        ("run tiny.toml --population no.csv", "no.csv"),
        ("run tiny.toml --out tiny.toml", "tiny.toml"),
        ("run tiny.toml --out tiny.toml/below", "tiny.toml"),
        ("run tiny.toml --out .", "not a saved result"),
        ("run", "SCENARIO"),
        ("check tiny.toml --set horizon=-1", "economy.horizon"),
        ("init tiny.toml", "exists already"),
        ("init tiny.toml/below.toml", "cannot write"),
        ("init --preset nothing", "The presets are"),
        ("sweep tiny.toml", "--vary"),
        ("sweep tiny.toml --vary bb=1,2", "bb: not a parameter"),
        ("sweep tiny.toml --vary b=1,2 --out .", "and no sweep"),
        ("calibrate tiny.toml --fit b=1 --target price_first=2", "NAME=LOW:HIGH"),
        ("calibrate tiny.toml --fit bb=0:1 --target price_first=2", "bb: not a parameter"),
        ("calibrate tiny.toml --fit b=0:1 --target price_frist=2", "did you mean 'price_first'"),
        ("calibrate tiny.toml --fit b=0:1 --target price_first=2 --out .", "not a saved result"),
        ("optimise tiny.toml --vary b=1", "--vary 'b=1': write NAME=LOW:HIGH"),
        ("optimise tiny.toml --vary b=0:1 --objective gini", "did you mean 'gini_last'"),
        ("app --port 70000", "--port"),
    ],
)
def test_bad_input_is_refused_before_solving_and_changes_nothing(cli, monkeypatch, line, message):
    monkeypatch.setattr(abm.GrowthModel, "__init__", lambda *_: pytest.fail("it began to solve"))
    status, out, err = cli(line)
    assert (status, out) == (2, "") and message in err
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"tiny.toml": ECONOMY}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyError("odd"), MemoryError()])
def test_other_errors_are_one_line(cli, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(storage, "save", fail)
    status, out, err = cli("run tiny.toml")
    assert status == 1 and err.startswith("error: ") and err.count("\n") == 1
    assert "converged" in out.lower() and "Saved" not in out


def test_a_figure_that_cannot_be_drawn_is_mentioned(cli, monkeypatch):
    monkeypatch.setattr("abm.figures.plot", lambda *_: 1 / 0)
    status, _, err = cli("run tiny.toml")
    assert (status, status_in("results/tiny")) == (0, "converged")
    assert err.startswith("note: The figure") and "Warning" not in err


def test_list(cli):
    status, out, _ = cli("list")
    assert status == 0 and [line.split()[0] for line in out.splitlines()] == list(presets.presets())


def test_show(cli):
    status, out, _ = cli("show two-sector --set b=0.7")
    assert status == 0 and presets.presets()["two-sector"] in out
    assert "k' = i - k/2" in out and "b = 0.7" in out


def test_init(cli):
    assert cli("init")[0] == 0 and abm.load_scenario("scenario.toml").economy.parameters["alpha"] == 0.33
    assert cli("init new/mine.toml --preset shock")[0] == 0
    assert abm.load_scenario("new/mine.toml") == abm.load_scenario("shock")


def test_check_succeeds_when_a_hypothesis_is_violated(cli):
    status, out, _ = cli("check tiny.toml --set consumer_output=k**2")
    assert status == 0 and out == f"{abm.check('tiny.toml', consumer_output='k**2')}\n" and "violated" in out


def test_what_the_reader_inferred_is_shown(cli):
    Path("homes.csv").write_text("a,k\n1000,2000\n,\n3,\n")
    _, out, err = cli("check tiny.toml --population homes.csv --set drop_missing=true")
    assert (out + err).count("Dropped 1 of 2 rows") == (out + err).count("unit = 2000") == 1


def test_sweep(cli):
    assert cli("sweep tiny.toml --vary b=1:3 --workers 1")[::2] == (0, "")
    assert pd.read_csv("results/tiny-by-b/sweep.csv")["price_first"].tolist() == pytest.approx([2, 3, 4])
    status, out, err = cli("sweep tiny.toml --vary horizon=1,-1 --workers 1")
    assert (status, err) == (3, "") and "Run 1: economy.horizon" in out and "1 converged, 1 failed" in out


@pytest.mark.slow
def test_calibrate(cli):
    status, out, err = cli("calibrate tiny.toml --fit b=-1/2:4 --target price_first=7/2")
    assert (status, err) == (0, "") and "Met the targets" in out
    assert abm.load_result("results/tiny-fitted").scenario.economy.parameters["b"] == pytest.approx(2.5, abs=1e-5)
    assert pd.read_csv("results/tiny-fitted/calibration.csv")["got"][0] == pytest.approx(3.5, abs=1e-5)
    status, out, _ = cli("calibrate tiny.toml --fit b=0:4 --target price_first=3 --set iterations=0 --out none")
    assert status == 3 and "No fit" in out and not Path("none").exists()


def test_optimise(cli):
    status, out, err = cli("optimise tiny.toml --vary b=1:3 --objective price_first --minimise")
    assert (status, err) == (0, "") and "b is at the lower end" in out
    assert abm.load_result("results/tiny-best").price(0) == pytest.approx(2)
    trials = pd.read_csv("results/tiny-best/optimisation.csv")
    assert trials["price_first"].tolist() == pytest.approx((1 + trials["b"]).tolist())


def test_verbose_prints_the_log_of_that_run_alone(cli, monkeypatch):
    step = abm.Market.step
    monkeypatch.setattr(abm.Market, "step", lambda self: logging.getLogger("abm.market").debug("moved") or step(self))
    assert "moved" in cli("run tiny.toml --verbose")[2].splitlines()
    assert cli("run tiny.toml")[2] == ""


def test_a_log_file_gets_what_is_printed_under_a_spinner(cli, monkeypatch):
    Path("homes.csv").write_text("a,k\n1,2\n")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = cli("run tiny.toml --population homes.csv")
    assert out.startswith("Read homes.csv") and "Loading" in err and "homes.csv" not in err


def test_a_table_that_is_open_on_windows_is_noticed_before_solving(cli, monkeypatch):
    cli("run tiny.toml")
    windows.hold_open(monkeypatch, "results/tiny/market.csv")
    status, out, err = cli("run tiny.toml --set b=3 --regret")
    before, after = err.splitlines()
    assert "market.csv is open in another program. Close it" in before and "is saved in" in after
    assert status == 1 and f"Saved to {Path('results/tiny-new').resolve()}\n" in out
    assert [abm.load_result(f"results/{x}").price(0) for x in ("tiny", "tiny-new")] == pytest.approx([2, 4])
    assert Path("results/tiny-new/regret.csv").exists()


def test_a_folder_that_changes_while_solving_costs_nothing(cli, monkeypatch):
    Path("out").mkdir()
    step = abm.Market.step
    monkeypatch.setattr(abm.Market, "step", lambda self: Path("out/mine.txt").touch() or step(self))
    status, out, _ = cli("run tiny.toml --out out")
    assert status == 1 and "out-new" in out and status_in("out-new") == "converged"
    assert [path.name for path in Path("out").iterdir()] == ["mine.txt"]


@pytest.mark.parametrize("line", ["sweep tiny.toml --vary b=1,2 --workers 1", "run tiny.toml", "init"])
def test_a_full_disk_is_not_bad_input(cli, monkeypatch, line):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", full)
    monkeypatch.setattr(Path, "touch", full)
    status, _, err = cli(line)
    assert status == 1 and "No space left" in err


@pytest.mark.parametrize("files_that_fit", [0, 1, 2], ids=["manifest", "run", "table"])
def test_a_disk_that_fills_during_a_sweep_is_reported_once(cli, monkeypatch, files_that_fit):
    room = [None] * files_that_fit

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr("os.fsync", fsync)
    status, _, err = cli("sweep tiny.toml --vary b=1 --workers 1")
    assert (status, err.count("cannot keep the sweep"), err.count("No space left")) == (1, 1, 1)


@pytest.mark.parametrize(
    ("platform", "word", "typed"),
    [
        ("win32", r"models\mine.toml", r"models\mine.toml"),
        ("win32", "R&D model.toml", '"R&D model.toml"'),
        ("linux", "R&D model.toml", "'R&D model.toml'"),
    ],
)
def test_a_suggested_command_suits_the_shell(monkeypatch, platform, word, typed):
    monkeypatch.setattr(sys, "platform", platform)
    assert terminal.quoted(word) == typed


@pytest.mark.slow
def test_app(cli, monkeypatch):
    calls = []
    pytest.importorskip("solara")
    monkeypatch.setattr("abm.app.serve", lambda *arguments: calls.append(arguments))
    assert cli("app")[0] == cli("app bequest --port 9000 --no-browser")[0] == 0
    assert calls == [(None, None, True), ("bequest", 9000, False)]


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    status, _, err = cli("app")
    assert status == 2 and 'pip install "mfg-growth[app]"' in err
