"""The commands and their options."""

import logging
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

import abm
from abm import presets
from abm.cli import summaries
from abm.cli.terminal import activity, hard_to_interrupt, note, quoted, solver_log
from abm.errors import ScenarioError

FAILURE = 1
BAD_INPUT = 2
NO_EQUILIBRIUM = 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done as asked, 2 bad input, 3 no equilibrium found (what there is, is saved).",
)

_Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A preset's name, or the path of a scenario file.")]
_Population = Annotated[
    str | None, Option(metavar="FILE", help="Take the players from a table: CSV, Excel, Stata and others.")
]
_Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or a scenario key. May be repeated."),
]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print("mfg-growth", version("mfg-growth"))
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Solve mean-field game growth models. Start with: mfg-growth run paper"""


@app.command()
def run(
    scenario: _Scenario,
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where to save the result.  [default: results/NAME]")
    ] = None,
    population: _Population = None,
    assignments: _Assignments = None,
    regret: Annotated[
        bool, Option("--regret", help="Also find what each player could gain by direct maximisation.")
    ] = False,
    verbose: Annotated[bool, Option("--verbose", help="Print a line for each step of each method.")] = False,
) -> None:
    """Solve a scenario, and save its tables and figures."""
    with solver_log(verbose), activity("Loading") as show:
        from abm.model import GrowthModel  # First: importing Mesa searches every module that is already loaded.

        problem = _load(scenario, assignments, population)
        note(*problem.population.notes)
        from abm.cli.arguments import overrides
        from abm.cli.compiling import compile_ahead
        from abm.cli.folders import result_folder, save
        from abm.storage import add_table, saved_status

        folder = result_folder(out, problem.name, scenario, overrides(assignments, population))
        show("Solving")
        compile_ahead(problem)
        model = GrowthModel(problem)
        model.run_model(progress=lambda m: show(f"Update {m.iteration}: imbalance {m.max_imbalance:.2e}"))
        with hard_to_interrupt("The result is being saved."):
            show("Saving")
            result = model.result()
            earlier = saved_status(folder)
            place = save(result, folder)
    replaced = f", in place of an earlier result ({earlier})" if earlier and place == folder else ""
    print(f"{result}\n{summaries.of_run(result)}\nSaved to {place}{replaced}", flush=True)
    if regret and result.status not in (abm.Status.FAILED, abm.Status.INTERRUPTED):
        with activity("Finding each player's regret"):
            table = result.regret()
        print(summaries.of_regret(table, len(problem.population)), flush=True)
        add_table(place, "regret.csv", table)
    _exit(result.status.ok, place == folder)


@app.command("list")
def list_presets() -> None:
    """Show the presets."""
    known = presets.presets()
    width = max(map(len, known))
    for name, description in known.items():
        print(f"{name:{width}}  {description}")


@app.command("show")
def show_equations(scenario: _Scenario, population: _Population = None, assignments: _Assignments = None) -> None:
    """Print a scenario's equations."""
    with activity("Loading"):
        problem = _load(scenario, assignments, population)
        from abm.scenario.equations import as_text
    note(*problem.notes)
    print(f"{problem.name}: {presets.presets()[scenario]}" if scenario in presets.presets() else problem.name)
    print(f"\n{as_text(problem)}")


@app.command()
def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("scenario.toml"),
    preset: Annotated[str | None, Option(metavar="NAME", help="Start from a copy of this preset.")] = None,
) -> None:
    """Write a commented scenario file to start from."""
    if preset is not None and preset not in presets.presets():
        raise ScenarioError(f"--preset: there is no {preset!r}. The presets are {', '.join(presets.presets())}")
    text = presets.template() if preset is None else (presets.FOLDER / f"{preset}.toml").read_text("utf-8")
    if os.path.lexists(file):
        raise ScenarioError(f"{file} exists already, and is left as it is. Give the name of a new file.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        from abm.storage.troubles import explained

        raise explained(error, f"cannot write {file}: {error.strerror}") from None
    name = f"./{file}" if str(file) in presets.presets() or str(file).startswith("-") else str(file)
    print(f"Wrote {file}. Edit it, then solve it with: mfg-growth run {quoted(name)}")


@app.command()
def check(scenario: _Scenario, population: _Population = None, assignments: _Assignments = None) -> None:
    """Test a scenario against the paper's hypotheses."""
    with activity("Checking"):
        problem = _load(scenario, assignments, population)
        note(*problem.notes)
        report = abm.check(problem)
    print(report)


@app.command()
def sweep(
    scenario: _Scenario,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="The values of a parameter or a scenario key: 0.2,0.4 or FROM:TO:COUNT, or FROM:TO for "
            "whole numbers. Repeat it to run every combination.",
        ),
    ],
    out: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where to keep the runs.  [default: results/NAME-by-SETTINGS]"),
    ] = None,
    population: _Population = None,
    assignments: _Assignments = None,
    workers: Annotated[
        int | None, Option(metavar="COUNT", help="Local processes.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
    ] = None,
) -> None:
    """Solve a scenario with many settings.

    Each run is kept as it finishes, and the same command resumes a sweep that was interrupted.
    """
    with activity("Loading"):
        from abm.cli.arguments import varied
        from abm.cli.folders import default_folder, noting_trouble

        settings = varied(vary)
        problem = _load(scenario, assignments, population)
    note(*problem.notes)
    folder = default_folder(problem.name, "by", *settings) if out is None else out
    if scheduler is not None:
        logging.disable()  # Dask logs a traceback for every lost connection, which the table reports anyway.
    with noting_trouble():
        table = abm.sweep(problem, settings, folder=folder, workers=workers, client=scheduler)
    unsolved = table[[not abm.Status(status).ok for status in table["status"]]]
    print(summaries.of_sweep(table, unsolved))
    print(f"Saved to {folder}")
    raise typer.Exit(NO_EQUILIBRIUM if len(unsolved) else 0)


@app.command()
def calibrate(
    scenario: _Scenario,
    fit: Annotated[
        list[str], Option("--fit", "--vary", metavar="NAME=LOW:HIGH", help="A parameter's range. May be repeated.")
    ],
    target: Annotated[
        list[str], Option(metavar="NAME=VALUE", help="A column of a sweep's table, such as gini_last. May be repeated.")
    ],
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where to save the fitted result.  [default: results/NAME-fitted]")
    ] = None,
    population: _Population = None,
    assignments: _Assignments = None,
) -> None:
    """Fit parameters to targets, and save the fitted result."""
    with activity("Loading"):
        from abm.cli.arguments import overrides, ranges

        parameters = ranges(fit, "--fit")
        targets = overrides(target, None)
        problem = _load(scenario, assignments, population)
        from abm.cli.folders import result_folder

        folder = result_folder(out, f"{problem.name}-fitted", scenario, overrides(assignments, population))
    note(*problem.notes)
    found = abm.calibrate(problem, parameters, targets)
    print(found, flush=True)
    _keep(found, folder, "calibration.csv")


@app.command()
def optimise(
    scenario: _Scenario,
    vary: Annotated[
        list[str], Option("--vary", "--fit", metavar="NAME=LOW:HIGH", help="A parameter's range. May be repeated.")
    ],
    objective: Annotated[str, Option(metavar="NAME", help="A column of a sweep's table.")] = "welfare",
    minimise: Annotated[bool, Option("--minimise", help="Look for the smallest objective.")] = False,
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where to save the best result.  [default: results/NAME-best]")
    ] = None,
    population: _Population = None,
    assignments: _Assignments = None,
) -> None:
    """Find the best policy, and save its result."""
    with activity("Loading"):
        from abm.cli.arguments import overrides, ranges

        parameters = ranges(vary, "--vary")
        problem = _load(scenario, assignments, population)
        from abm.cli.folders import result_folder

        folder = result_folder(out, f"{problem.name}-best", scenario, overrides(assignments, population))
    note(*problem.notes)
    best = abm.optimise(problem, parameters, objective, minimise=minimise)
    print(best, flush=True)
    _keep(best, folder, "optimisation.csv")


@app.command("app")
def open_app(
    scenario: Annotated[
        str | None, Argument(metavar="SCENARIO", help="A preset's name, or the path of a scenario file.")
    ] = None,
    port: Annotated[int | None, Option(min=1, max=65535, metavar="NUMBER", help="The port to use.")] = None,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
) -> None:
    """Explore the model in a browser."""
    if find_spec("solara") is None:
        raise ScenarioError('the app needs an extra: pip install "mfg-growth[app]"')
    from abm.app import serve

    serve(scenario, port, browser)


def _load(scenario: str, assignments: list[str] | None, population: str | None) -> "abm.Scenario":
    from abm.cli.arguments import overrides

    problem = abm.load_scenario(scenario, **overrides(assignments, population))
    if extract := problem.population.origin.extract:
        print(extract.draft.overview, flush=True)
    note(problem.population.scale_hint())
    return problem


def _keep(found: Any, folder: str | Path, name: str) -> NoReturn:
    """Save what a calibration or an optimisation has found, with its table under this name."""
    from abm.cli.folders import save
    from abm.storage import add_table

    place = folder
    if found.result is not None:
        with activity("Saving"), hard_to_interrupt("The result is being saved."):
            place = save(found.result, folder)
            add_table(place, name, found.table())
        print(f"Saved to {place}")
    _exit(found.converged, place == folder)


def _exit(is_solved: bool, is_in_place: bool) -> NoReturn:
    """A script must not take an earlier result, which is still in the folder, for this one."""
    if not is_in_place:
        raise typer.Exit(FAILURE)
    raise typer.Exit(0 if is_solved else NO_EQUILIBRIUM)
