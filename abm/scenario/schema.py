"""The keys of the economy, market and solver tables, with their defaults and ranges."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from abm.economy.parser import VARIABLES, free_names, is_name
from abm.errors import ScenarioError
from abm.population.entries import RATE
from abm.scenario.series import Series, as_series
from abm.util.checks import as_real, as_whole, as_word, must_be, unknown_key

MAX_INTERVALS = 2000
MAX_ITERATIONS = 100_000
MAX_PARAMETERS = 1000
LEAST_TOLERANCE = 1e-10

FORMULA_VARIABLES = {
    "utility": ("a", "k", "c", "i", "t"),
    "consumer_output": ("k", "p", "t"),
    "capital_output": ("k", "p", "t"),
    "depreciation": ("k", "p", "t"),
    "income": VARIABLES,
    "terminal_value": ("a", "k"),
}
RATE_LIMIT = 100
_MARKET_COLUMNS = ("iteration", "price", "imbalance", *(f"mean_{x}" for x in ("a", "k", "c", "i", "output")))


class FrozenDict(dict[str, Any]):
    """A mapping that cannot change and, unlike MappingProxyType, can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a scenario cannot be changed; use scenario.replace(name=value)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)


def _between(low: float, high: float) -> PlainValidator:
    def check(value: Any) -> float:
        if not low <= (number := as_real(value)) <= high:
            raise ValueError(f"must be a number from {low:,g} to {high:,g}, not {number:.15g}")
        return number

    return PlainValidator(check)


def _horizon(value: Any) -> float:
    if isinstance(value, str) and value.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    if not 1e-6 <= (number := as_real(value, finite=False)) <= 1e5 and number != math.inf:
        raise ValueError(f"must be a number from 1e-06 to 100,000, or inf, not {number:.15g}")
    return number


def _seconds(value: Any) -> float | None:
    if (number := as_real(value, finite=False)) <= 0:
        raise ValueError(f"must be a positive number of seconds, not {number:g}")
    return number if number < math.inf else None


def _whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda value: as_whole(value, low, high))


def _one_of(*words: str) -> PlainValidator:
    return PlainValidator(lambda value: as_word(value, words))


def _formula(value: Any) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(must_be("a formula in quotes or a number", value))
    return repr(as_real(value))


def _number_or_formula(value: Any) -> float | str:
    return str(value) if isinstance(value, str) else as_real(value)


def _interval(value: Any) -> tuple[float, float]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(must_be("[low, high], as in [0, inf]", value))
    low = -math.inf if value[0] is None else as_real(value[0], finite=False)
    high = math.inf if value[1] is None else as_real(value[1], finite=False)
    if low >= high:
        raise ValueError(f"must be [low, high] with low below high, not [{low:g}, {high:g}]")
    return low, high


def _check_name(name: str) -> None:
    if name in VARIABLES:
        raise ValueError(f"is one of the model's variables ({', '.join(VARIABLES)}); choose another name")
    if not is_name(name):
        raise ValueError("a name has letters, digits and _, starts with no digit, and is not a word like 'if'")


def _parameter(value: Any) -> float | str:
    if isinstance(value, list | tuple):
        raise ValueError("must be one number; a list with a value for each player goes in [population]")
    return _number_or_formula(value)


def _entries(check: Callable[[Any], Any], named: bool = True) -> PlainValidator:
    """A table whose keys the user chooses. An error's later arguments are the keys at fault."""

    def check_all(table: Any) -> FrozenDict:
        if not isinstance(table, Mapping):
            raise ValueError(must_be("a table", table))
        if len(table) > MAX_PARAMETERS:
            raise ValueError(f"{len(table):,} entries; the limit is {MAX_PARAMETERS:,}")
        entries = {}
        for key, value in table.items():
            try:
                if named:
                    _check_name(str(key))
                entries[str(key)] = check(value)
            except ValueError as error:
                raise ValueError(error.args[0], str(key), *error.args[1:]) from None
        return FrozenDict(entries)

    return PlainValidator(check_all)


_Formula = Annotated[str, PlainValidator(_formula)]
_Interval = Annotated[tuple[float, float], PlainValidator(_interval)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # Left out at their defaults, so that a scenario without them keeps its saved text and its sweeps' fingerprint.
    OPTIONAL: ClassVar[tuple[str, ...]] = ()

    def plain(self) -> dict[str, Any]:
        """The table as nested dictionaries, without the keys that are unset."""
        unset = {key: type(self).model_fields[key].default for key in self.OPTIONAL}
        return {key: _plain(x) for key, x in self if x != unset.get(key)}


def _plain(value: Any) -> Any:
    if isinstance(value, Table | Series):
        return value.plain()
    return {key: _plain(x) for key, x in value.items()} if isinstance(value, Mapping) else value


class Bounds(Table):
    OPTIONAL = ("a", "k")

    a: _Interval = (-math.inf, math.inf)
    k: _Interval = (-math.inf, math.inf)
    c: _Interval = (-math.inf, math.inf)
    i: _Interval = (-math.inf, math.inf)


class Economy(Table):
    OPTIONAL = ("income", "means", "series")

    horizon: Annotated[float, PlainValidator(_horizon)]
    start: Annotated[float, _between(0, 1e5)] = 0.0
    discount_rate: Annotated[float, _between(-RATE_LIMIT, RATE_LIMIT)] = 0.0
    utility: _Formula
    consumer_output: _Formula
    capital_output: _Formula
    depreciation: _Formula
    income: _Formula = "0"
    terminal_value: _Formula = "0"
    parameters: Annotated[Mapping[str, float | str], _entries(_parameter)] = FrozenDict()
    functions: Annotated[Mapping[str, str], _entries(_formula, named=False)] = FrozenDict()
    means: Annotated[Mapping[str, str], _entries(_formula)] = FrozenDict()
    series: Annotated[Mapping[str, Series], _entries(as_series)] = FrozenDict()
    bounds: Bounds = Bounds()

    @model_validator(mode="after")
    def _starts_before_horizon(self) -> Self:
        if self.start >= self.horizon:
            raise ValueError(f"must be below the horizon ({self.horizon:g}), not {self.start:g}", "start")
        return self

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        taken = dict.fromkeys(_MARKET_COLUMNS, "a column of the market's table") | {"pi": "a constant"}
        taken |= dict.fromkeys(self.parameters, "a parameter")
        for table, names, kind in (("means", self.means, "a mean"), ("series", self.series, "a series")):
            for name in names:
                if name in taken:
                    raise ValueError(f"is already the name of {taken[name]}; choose another", table, name)
                taken[name] = kind
        return self

    def parameter_names(self, price: float | str | None = None) -> tuple[str, ...]:
        """The declared parameters, and the other names that the formulas or a given price need a value for."""
        texts = {key: getattr(self, key) for key in FORMULA_VARIABLES}
        texts |= {f"means.{name}": text for name, text in self.means.items()}
        texts |= {f"parameters.{name}": x for name, x in self.parameters.items() if isinstance(x, str)}
        places = [(f"economy.{key}", text) for key, text in texts.items()]
        places += [("market.price", price)] if isinstance(price, str) else []
        used = free_names(tuple(places), tuple(self.functions.items()))
        return tuple(sorted({*self.parameters, *used} - {*self.means, *self.series}))

    def personal_names(self) -> tuple[str, ...]:
        """What the population may give for each player: the parameters and the discount rate."""
        return tuple(dict.fromkeys((*self.parameter_names(), RATE)))


class MarketSettings(Table):
    rule: Annotated[str, _one_of("newton", "tatonnement")] = "newton"
    step_size: Annotated[float, _between(1e-12, 1e5)] = 0.8
    initial_price: Annotated[float | str, PlainValidator(_number_or_formula)] = 1.0
    intervals: Annotated[int | None, _whole(1, MAX_INTERVALS)] = None
    iterations: Annotated[int | None, _whole(0, MAX_ITERATIONS)] = None
    max_iterations: Annotated[int | None, _whole(1, MAX_ITERATIONS)] = None
    tolerance: Annotated[float, _between(LEAST_TOLERANCE, 1e-1)] = 1e-6
    price_floor: Annotated[float | None, PlainValidator(lambda value: as_real(value))] = None
    price: Annotated[float | str | None, PlainValidator(_number_or_formula)] = None


class SolverSettings(Table):
    engine: Annotated[str, _one_of("auto", "shooting", "compiled")] = "auto"
    threads: Annotated[int | None, _whole(1, 4096)] = None
    record: Annotated[str, _one_of("auto", "all", "last", "none")] = "auto"
    time_limit: Annotated[float | None, PlainValidator(_seconds)] = None


TABLES: dict[str, type[Table]] = {"economy": Economy, "market": MarketSettings, "solver": SolverSettings}
HOMES = {key: table for table, model in TABLES.items() for key in model.model_fields}

_T = TypeVar("_T", bound=Table)


def validate(model: type[_T], table: Any, where: str) -> _T:
    """The table as a frozen model, or a ScenarioError with a line for each fault. None means unset."""
    if isinstance(table, Mapping):
        table = {key: value for key, value in table.items() if value is not None}
    try:
        return model.model_validate({} if table is None else table)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] == "missing")
        raise ScenarioError("\n".join(_describe(x, model, where) for x in faults[:10])) from None


def misplaced_key(key: str, known: Collection[str]) -> str:
    if key in HOMES and key not in known:
        return f"unknown key here; it belongs in [{HOMES[key]}]"
    return unknown_key(key, known)


def _describe(fault: Mapping[str, Any], model: type[Table], where: str) -> str:
    path = [where, *map(str, fault["loc"])]
    if fault["type"] == "value_error":
        cause, *key = fault["ctx"]["error"].args
        path += key
    elif fault["type"] == "missing":
        cause = "this key is required" + ('; write "0" for none' if path[-1] in FORMULA_VARIABLES else "")
    elif fault["type"] in ("extra_forbidden", "invalid_key"):
        cause = misplaced_key(path[-1], (Bounds if len(path) > 2 else model).model_fields)
    else:
        cause = must_be("a table", fault["input"])
    return f"{'.'.join(path)}: {cause}"
