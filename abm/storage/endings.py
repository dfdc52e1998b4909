"""How a result's stretch of time is stored. The keys belong to the format, whatever the solver calls its fields."""

from collections.abc import Mapping
from typing import Any

from abm.control.ending import Ending, Endless, Singular

# From each stored key to the field that it fills.
_COMMON = {"start": "start", "horizon": "horizon", "extension": "extension", "unbounded": "unbounded"}
LAYOUTS: dict[str, tuple[type[Ending], dict[str, str]]] = {
    "regular": (Ending, _COMMON),
    "singular": (Singular, _COMMON),
    "endless": (Endless, _COMMON | {"rate": "rate", "settled": "settled"}),
}


def stored(ending: Ending) -> dict[str, Any]:
    kind = next(name for name, (cls, _) in LAYOUTS.items() if cls is type(ending))
    _, fields = LAYOUTS[kind]
    return {"kind": kind, **{key: getattr(ending, field) for key, field in fields.items()}}


def restored(record: Mapping[str, Any]) -> Ending:
    """A field that an earlier format lacks takes its default."""
    cls, fields = LAYOUTS[record["kind"]]
    return cls(**{field: record[key] for key, field in fields.items() if key in record})
