"""Solve a scenario many times with different settings, and tabulate the outcomes."""

import os
import sys
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from abm.errors import ScenarioError, warn
from abm.experiments.sweeps.fingerprints import fingerprint
from abm.experiments.sweeps.folder import open_folder
from abm.experiments.sweeps.outcome import Measure, Outcome, check_measure, describe, solve_run, tabulate
from abm.experiments.sweeps.plan import Plan, Settings, make_plan
from abm.experiments.sweeps.pools import Pool, open_pool
from abm.scenario import Scenario, load_scenario
from abm.util.checks import whole

_NOT_REACHED = Outcome("interrupted", "The sweep was interrupted before this run finished.")


def sweep(
    scenario: str | os.PathLike[str] | Scenario,
    settings: Settings,
    *,
    measure: Measure | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **overrides: Any,
) -> pd.DataFrame:
    """Solve the scenario with every combination of the settings, and return one row for each run.

        abm.sweep("two-sector", {"b": [0.2, 0.4], "horizon": [1, 2]})

    A run that fails is a row with its status and message. After Ctrl-C the rest are `interrupted`.

    Args:
        scenario: A preset's name, a path, or a `Scenario`.
        settings: For each name that `solve` takes, a list of values or a dictionary of values by label.
            Or the runs one by one, as a list of dictionaries or a DataFrame.
        measure: A function from a run's `Result` to a dictionary of further columns.
        folder: Keeps each run as it finishes. The same call then resumes an interrupted sweep.
        workers: How many local processes; by default one for each core. With 1, this process solves.
        client: A Dask `Client` or a scheduler's address, to solve on a cluster instead.
        progress: Whether to show a progress bar; by default in a terminal or a notebook.
        overrides: Changes to the scenario that all runs share.
    """
    if workers is not None:
        workers = whole(workers, "workers", 1, 1024)
        if client is not None:
            raise ScenarioError("workers: counts local processes, so it does not apply to a Dask cluster")
    check_measure(measure)
    plan = make_plan(load_scenario(scenario, **overrides), settings)

    with ExitStack() as stack:
        store = None if folder is None else stack.enter_context(open_folder(folder, plan, measure))
        outcomes = dict(store.finished) if store else {}
        pending = [number for number in range(len(plan.runs)) if number not in outcomes]
        with (
            suppress(KeyboardInterrupt),
            open_pool(workers, client, len(pending)) as pool,
            tqdm(total=len(plan.runs), initial=len(outcomes), unit="run", disable=not shows_progress(progress)) as bar,
        ):
            for number, solved, outcome in _solve_all(plan, pending, measure, pool):
                outcomes[number] = outcome
                if store and outcome.is_final:
                    store.record(number, solved, outcome)
                bar.update()
        ordered = [outcomes.get(number, _NOT_REACHED) for number in range(len(plan.runs))]
        table = tabulate(plan.base, pd.DataFrame([run.labels for run in plan.runs]), ordered)
        if store:
            store.save_table(table)

    if counts := Counter(outcome.status for outcome in ordered if not outcome.ok):
        kinds = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        warn(f"Of {len(table):,} runs: {kinds}. See the column `message`.")
    return table


def shows_progress(asked: bool | None) -> bool:
    """By default, in a terminal or a notebook."""
    return bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules if asked is None else asked


def _solve_all(
    plan: Plan, numbers: Iterable[int], measure: Measure | None, pool: Pool
) -> Iterator[tuple[int, str, Outcome]]:
    """Each run as it ends, with the fingerprint of its scenario. A run that is lost gets one more try."""
    queue = deque(numbers)
    lost = set()
    running: dict[Future[Outcome], tuple[int, str]] = {}
    while queue or running:
        if queue and len(running) < pool.capacity():
            number = queue.popleft()
            try:
                scenario = plan.scenario(number)
            except ScenarioError as error:
                yield number, "", Outcome("failed", str(error))
            else:
                task = partial(solve_run, scenario, measure, pool.threads)
                running[pool.submit(task)] = number, fingerprint(scenario)
            continue
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            number, solved = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if number not in lost:
                    lost.add(number)
                    queue.appendleft(number)
                    continue
                outcome = Outcome("failed", f"The run was lost twice. {' '.join(describe(error).split())}")
            yield number, solved, outcome
