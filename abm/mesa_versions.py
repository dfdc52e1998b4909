"""What the supported versions of Mesa need to be told."""

import inspect

import mesa


def release(model: mesa.Model) -> None:
    """Up to 3.4.1, Mesa's table of counters for agents' ids would keep every model alive."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


def show_last_record(model: mesa.Model) -> None:
    """Before 3.4, `batch_run` stops one record short of `model.steps`, and so would never see how a run ended."""
    collector = getattr(model, "datacollector", None)
    if collector is None or hasattr(collector, "_collection_steps"):
        return
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("abm.", "mesa.model")):
        frame = frame.f_back
    if frame and frame.f_globals.get("__name__") == "mesa.batchrunner":
        model.steps = max(map(len, collector.model_vars.values()), default=model.steps)
