"""How a user's class of player wants to be called: with the model alone, as in Mesa, or with an index too."""

import inspect
from collections.abc import Mapping
from functools import cached_property, partial
from inspect import Parameter
from typing import Any

from abm.errors import ScenarioError
from abm.util.checks import wrong

_POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD


class Constructor:
    """A subclass of `plain`, or a `functools.partial` of one that gives it keywords."""

    def __init__(self, given: Any, plain: type) -> None:
        is_partial = isinstance(given, partial) and not given.args
        self.kind = given.func if is_partial else given
        self.keywords = dict(given.keywords) if is_partial else {}
        if not (isinstance(self.kind, type) and issubclass(self.kind, plain)):
            raise wrong("player_class", "a subclass of abm.Player", given)
        self.arguments = _arguments(self.kind)

    @cached_property
    def index_argument(self) -> str | None:
        """The argument that takes the index: the first, if it has that name or nothing else would fill it."""
        for name, argument in self.arguments.items():
            is_unfilled = argument.default is Parameter.empty and name not in self.keywords
            return name if argument.kind in _POSITIONAL and (name == "index" or is_unfilled) else None
        return None

    def unfilled(self, name: str) -> ScenarioError:
        kind = self.kind.__name__
        return ScenarioError(
            f"{kind}: the model makes its players, and has no {name!r} to give. Give {name} a default, "
            f"or use functools.partial({kind}, {name}=...) as the `player_class`."
        )


def _arguments(kind: type) -> Mapping[str, Parameter]:
    """Those after the model. An `__init__` that takes *args is held to pass them on to its parent's."""
    named: dict[str, Parameter] = {}
    for parent in (x for x in kind.__mro__ if "__init__" in vars(x)):
        arguments = list(inspect.signature(vars(parent)["__init__"]).parameters.values())
        if not any(x.kind == Parameter.VAR_POSITIONAL for x in arguments[:3]):
            return {x.name: x for x in arguments[2:] if x.kind != Parameter.VAR_KEYWORD} | named
        named |= {x.name: x for x in arguments if x.kind == Parameter.KEYWORD_ONLY}
    return named
