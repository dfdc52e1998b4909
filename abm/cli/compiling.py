"""Fill an empty compile cache on two cores."""

import multiprocessing
import os
import sys
from contextlib import suppress

from abm.control.engine import Engine
from abm.control.problem import Problem, pose
from abm.control.responses import choose_engine
from abm.scenario import Scenario
from abm.util import machine


def compile_ahead(scenario: Scenario) -> None:
    """Have a fork compile the economy and the kernels that read plans, while a run compiles the one that finds them.

    Nobody waits for the fork: a run compiles whatever it does not find in the cache.
    """
    engine = choose_engine(scenario.solver.engine, len(scenario.population), scenario.solver.threads)
    if engine.name != "compiled" or machine.cores() == 1 or sys.platform != "linux":  # Elsewhere a fork is unsafe.
        return
    from abm.control.batched import cache

    if not cache.holds("collocate") and (problem := pose(scenario)).smooth and problem.suits_accelerator:
        arguments = engine, problem.take([0]), os.getpid()
        with suppress(OSError):
            multiprocessing.get_context("fork").Process(target=_read_a_plan, args=arguments, daemon=True).start()


def _read_a_plan(engine: Engine, problem: Problem, parent: int) -> None:
    machine.serve(parent)
    with suppress(Exception):  # The run will meet the same fault, and report it.
        paths = problem.cold_guess()
        engine.sample(problem, paths, problem.nodes)
        engine.gains(problem, paths)
