"""A scenario that was saved from a run with custom classes, and cannot be solved until classes are given again."""

from collections.abc import Collection
from typing import Annotated, Any

from pydantic import PlainValidator

from abm.errors import ScenarioError
from abm.population.players import Population
from abm.scenario.scenario import Scenario
from abm.scenario.schema import Table, validate
from abm.util.checks import must_be


def _names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ValueError(must_be("a list of names in quotes", value))
    return tuple(value)


class Classes(Table):
    """Their names, by the model's keyword for them."""

    OPTIONAL = ("player_class", "market_class")

    player_class: Annotated[tuple[str, ...], PlainValidator(_names)] = ()
    market_class: Annotated[tuple[str, ...], PlainValidator(_names)] = ()


class NeedsClasses(Scenario):
    """The scenario `plain`, with the table `classes` of its file. Its changed copies need them too."""

    plain: Scenario
    classes: Classes

    def __init__(self, plain: Scenario, classes: Any) -> None:
        vars(self).update(vars(plain), plain=plain, classes=validate(Classes, classes, "classes"))

    def replace(self, /, **overrides: Any) -> Scenario:
        return NeedsClasses(self.plain.replace(**overrides), self.classes)

    def with_population(self, population: Population) -> Scenario:
        return NeedsClasses(self.plain.with_population(population), self.classes)


def supplied(scenario: Scenario, keywords: Collection[str]) -> Scenario:
    """The scenario for a model with these keywords, which must stand for any classes that it needs."""
    if not isinstance(scenario, NeedsClasses):
        return scenario
    if missing := {keyword: names for keyword, names in scenario.classes.plain().items() if keyword not in keywords}:
        names = sorted({name for listed in missing.values() for name in listed})
        raise ScenarioError(
            f"classes: this scenario was saved from a run with the custom class{'es' * (len(names) > 1)} "
            f"{', '.join(names)}, and a file holds no code. Give `{'` and `'.join(missing)}` again, to `abm.solve`. "
            "For plain agents, delete the table [classes] from a copy of the file."
        )
    return scenario.plain
