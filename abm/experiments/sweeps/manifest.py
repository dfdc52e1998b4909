"""sweep.json: which sweep a folder belongs to."""

import itertools
import warnings
from importlib.metadata import version
from types import CodeType
from typing import Any

from abm.experiments.sweeps.fingerprints import fingerprint, measure_fingerprint
from abm.experiments.sweeps.outcome import Measure
from abm.experiments.sweeps.plan import Plan
from abm.storage.files import digest

FORMAT_VERSION = 2
FIRST_SOLVER = "solver_in_format_1"  # Marks a folder whose records may be of that format.

Manifest = dict[str, Any]


def describe(plan: Plan, measure: Measure | None) -> Manifest:
    return {
        "format_version": FORMAT_VERSION,
        "release": version("mfg-growth"),
        "scenario": fingerprint(plan.base),
        "settings": digest([run.labels for run in plan.runs]),
        "measure": [] if measure is None else [measure_fingerprint(measure)],
    }


def differences(found: Manifest, wanted: Manifest) -> list[str]:
    """A `measure` may change what it refers to, as by keeping a log. Each state that it was left in is the same one."""
    is_same = {key: found[key] == wanted[key] for key in ("scenario", "settings", "measure")}
    is_same["measure"] |= bool({*found["measure"]} & {*wanted["measure"]})
    return [key for key in is_same if not is_same[key]]


def upgraded(found: Manifest, wanted: Manifest, plan: Plan, measure: Measure | None) -> Manifest:
    """A manifest of format 1 in today's terms. What it says of another sweep stays different."""
    manifest = found | {"format_version": FORMAT_VERSION, "measure": [found["measure"]]}
    if found["measure"] == (None if measure is None else digest(_first_essence(measure))):
        manifest["measure"] = wanted["measure"]
    own = plan.base.solver
    # That format's fingerprint included `threads` and `record`, and does not say what they were.
    for threads, record in itertools.product((own.threads, None, *range(1, 129)), ("auto", "all", "last", "none")):
        solver = {"engine": own.engine, "record": record} | ({"threads": threads} if threads else {})
        if fingerprint(plan.base, solver) == found["scenario"]:
            manifest |= {"scenario": wanted["scenario"], FIRST_SOLVER: solver}
            break
    if measure is not None and not differences(manifest, wanted):
        warnings.warn(
            "This sweep was begun by a release that recorded only the code of `measure`. If a value or a function "
            "that it uses has changed since, use a new folder.",
            stacklevel=2,
        )
    return manifest


def _first_essence(value: Any) -> Any:
    """What format 1 recorded of a function."""
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _first_essence(value.co_consts)]
    if hasattr(value, "__code__"):
        return _first_essence((value.__code__, value.__defaults__, value.__kwdefaults__))
    if hasattr(value, "func"):  # functools.partial
        return _first_essence((value.func, value.args, value.keywords))
    if isinstance(value, dict):
        return _first_essence(tuple(value.items()))
    if isinstance(value, tuple | list | frozenset):
        return list(map(_first_essence, sorted(value, key=repr) if isinstance(value, frozenset) else value))
    return repr(value) if isinstance(value, str | int | float | None) else type(value).__name__
