"""What the supported versions of Mesa need to be told."""

import inspect
import re
from importlib.metadata import version
from typing import Any

_VERSION = tuple(map(int, re.findall(r"\d+", version("mesa"))[:3]))


def release(agent: Any) -> None:
    """Up to 3.4.1, Mesa's table of counters for agents' ids would keep the agent's model alive."""
    getattr(agent, "_ids", {}).pop(agent.model, None)


def keep_stepping(model: Any) -> None:
    """From 3.5, a step that raises is never scheduled again, and every later call would do nothing."""
    schedule = getattr(model, "_default_schedule", None)
    if schedule is not None and schedule.is_active and schedule._current_event.time <= model.time:  # noqa: SLF001
        schedule._schedule_next(model.time + 1)  # noqa: SLF001


def show_last_record(model: Any) -> None:
    """Before 3.5, `batch_run` stops one record short of `model.steps`, and so would never see how a run ended."""
    collector = model.datacollector
    if collector is None or _VERSION >= (3, 5):
        return
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "mesa.batchrunner":
        frame = frame.f_back
    if not frame:
        return
    if times := collection_times(collector):
        model.steps = int(times[-1]) + 1
    else:
        model.steps = max(map(len, collector.model_vars.values()), default=model.steps)


def collection_times(collector: Any) -> list[float]:
    """The DataCollector's own list of when it was called, which it keeps from 3.4.1."""
    return getattr(collector, "_collection_steps", [])


def record_time(model: Any) -> float:
    """What a DataCollector files the agents' records under."""
    return model.time if _VERSION >= (3, 4, 1) else model.steps
