"""The keys of the economy, market and solver tables, with their defaults and ranges."""

import math
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from abm.economy.parser import VARIABLES, free_names, is_name
from abm.economy.variables import Variables
from abm.errors import ScenarioError
from abm.population.entries import RATE, sample_keys
from abm.population.population import POPULATION_KEYS
from abm.scenario.series import Series, as_series
from abm.util.checks import as_real, as_whole, as_word, listing, must_be, unknown_key

MAX_INTERVALS = 2000
MAX_ITERATIONS = 100_000
MAX_PARAMETERS = 1000
LEAST_TOLERANCE = 1e-10
# The solvers' work grows with the cube of these numbers. The first two count a and k, and c and i.
MAX_HOLDINGS = 8
MAX_CONTROLS = 8
MAX_PRICES = 8
MAX_CONSTRAINTS = 16
RATE_LIMIT = 100

TECHNOLOGY = ("consumer_output", "capital_output", "depreciation")  # Without them, the economy has one asset.
FORMULA_KEYS = ("utility", *TECHNOLOGY, "income", "terminal_value")
FORMULA_TABLES = ("means", "holdings", "prices", "constraints", "reports")
UNBOUNDED = (-math.inf, math.inf)

_REQUIRED_FORMULA = 'this key is required; write "0" for none'
_MARKET_COLUMNS = ("iteration", "price", "imbalance", "mean_output")
_PLAYER_COLUMNS = ("player", "weight", "label", "e", "slope", "group")
_DEFAULT_REPORTS = ("output", "wealth")
_POPULATION_WORDS = (*POPULATION_KEYS, *sample_keys(()), "formula", "nodes", RATE)

End = float | str  # of a bound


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


def _interval(value: Any) -> tuple[End, End]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(must_be("[low, high], as in [0, inf]", value))
    low, high = map(_end, value, UNBOUNDED)
    if isinstance(low, float) and isinstance(high, float) and low >= high:
        raise ValueError(f"must be [low, high] with low below high, not [{low:g}, {high:g}]")
    return low, high


def _end(value: Any, default: float) -> End:
    if isinstance(value, str):
        return float(value) if value.strip() in ("inf", "+inf", "-inf") else str(value)
    return default if value is None else as_real(value, finite=False)


def _controls(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise ValueError(must_be('a list of names in quotes, as in ["l"]', value))
    for name in value:
        try:
            _check_name(name)
        except ValueError as error:
            raise ValueError(error.args[0], name) from None
    return tuple(map(str, value))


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
    return PlainValidator(lambda table: _checked_entries(table, check, named))


def _checked_entries(table: Any, check: Callable[[Any], Any], named: bool) -> FrozenDict:
    """A table whose keys the user chooses. An error's later arguments are the keys at fault."""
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


_Formula = Annotated[str, PlainValidator(_formula)]
_Formulas = Annotated[Mapping[str, str], _entries(_formula)]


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


class Bounds(FrozenDict):
    """(low, high) by name, as written: an end is a number or a formula. `bounds.a` is `bounds["a"]`."""

    def __missing__(self, name: str) -> tuple[End, End]:
        return UNBOUNDED

    def __getattr__(self, name: str) -> Any:
        if name not in (*self, "a", "k", "c", "i"):
            raise AttributeError(name)
        return self[name]

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Bounds, (dict(self),)


def _bounds(table: Any) -> Bounds:
    """Only the bounds that limit something, so that equal economies have equal tables."""
    intervals = _checked_entries(table, _interval, named=False)
    return Bounds({name: ends for name, ends in intervals.items() if ends != UNBOUNDED})


class Economy(Table):
    OPTIONAL = ("income", "series", "controls", *FORMULA_TABLES)

    horizon: Annotated[float, PlainValidator(_horizon)]
    start: Annotated[float, _between(0, 1e5)] = 0.0
    discount_rate: Annotated[float, _between(-RATE_LIMIT, RATE_LIMIT)] = 0.0
    controls: Annotated[tuple[str, ...], PlainValidator(_controls)] = ()
    utility: _Formula
    consumer_output: Annotated[str | None, PlainValidator(_formula)] = None
    capital_output: Annotated[str | None, PlainValidator(_formula)] = None
    depreciation: Annotated[str | None, PlainValidator(_formula)] = None
    income: _Formula = "0"
    terminal_value: _Formula = "0"
    parameters: Annotated[Mapping[str, float | str], _entries(_parameter)] = FrozenDict()
    functions: Annotated[Mapping[str, str], _entries(_formula, named=False)] = FrozenDict()
    means: _Formulas = FrozenDict()
    series: Annotated[Mapping[str, Series], _entries(as_series)] = FrozenDict()
    holdings: _Formulas = FrozenDict()
    prices: _Formulas = FrozenDict()
    constraints: _Formulas = FrozenDict()
    reports: _Formulas = FrozenDict()
    bounds: Annotated[Mapping[str, tuple[End, End]], PlainValidator(_bounds)] = Bounds()

    @property
    def has_capital(self) -> bool:
        return any(getattr(self, key) is not None for key in TECHNOLOGY)

    @property
    def variables(self) -> Variables:
        first = 1 + self.has_capital
        return Variables(
            holdings=(*("a", "k")[:first], *self.holdings),
            controls=(*("c", "i")[:first], *self.controls),
            means=tuple(self.means),
            prices=tuple(self.prices),
            series=tuple(self.series),
            has_capital=self.has_capital,
        )

    def plain(self) -> dict[str, Any]:
        """The bounds of c and i are always written out, as the fingerprints of sweeps count on them."""
        always = self.variables.controls[: 1 + self.has_capital]
        return super().plain() | {"bounds": {**self.bounds, **{name: self.bounds[name] for name in always}}}

    @model_validator(mode="after")
    def _starts_before_horizon(self) -> Self:
        if self.start >= self.horizon:
            raise ValueError(f"must be below the horizon ({self.horizon:g}), not {self.start:g}", "start")
        return self

    @model_validator(mode="after")
    def _has_all_or_no_technology(self) -> Self:
        for key in TECHNOLOGY:
            if self.has_capital and getattr(self, key) is None:
                raise ValueError(f"{_REQUIRED_FORMULA}. For one asset, leave out all of {', '.join(TECHNOLOGY)}", key)
        return self

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        for key, names, most in (
            ("holdings", self.variables.holdings, MAX_HOLDINGS),
            ("controls", self.variables.controls, MAX_CONTROLS),
            ("prices", self.prices, MAX_PRICES),
            ("constraints", self.constraints, MAX_CONSTRAINTS),
        ):
            if len(names) > most:
                raise ValueError(f"the economy has {len(names):,} {key} ({listing(names)}); the limit is {most}", key)
        return self

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        variables = self.variables
        tabled = [name for name in self.reports if name not in _DEFAULT_REPORTS]
        market_columns = [*_MARKET_COLUMNS, *(f"mean_{name}" for name in (*variables.held, *tabled))]
        of_market = dict.fromkeys(market_columns, "a column of the market's table")
        of_players = dict.fromkeys((*_PLAYER_COLUMNS, *variables.costates), "a column of the players' table")
        of_plans = of_players | dict.fromkeys(_DEFAULT_REPORTS, "a report")
        taken = {"pi": "a constant"} | dict.fromkeys(self.parameters, "a parameter")
        for table, kind, reserved in (
            ("means", "a mean", of_market),
            ("series", "a series", of_market),
            ("prices", "a price", of_market | {"group": "a column of the market's table"}),
            ("holdings", "a holding", dict.fromkeys(_POPULATION_WORDS, "a key of the population") | of_plans),
            ("controls", "a control", of_plans),
        ):
            for name in getattr(self, table):
                _check_free(name, reserved | taken, table)
                taken[name] = kind
        for name in self.reports:  # No formula uses a report, so only the other columns of its table are in its way.
            _check_free(name, of_players | {x: taken[x] for x in (*self.holdings, *self.controls)}, "reports")
        return self

    @model_validator(mode="after")
    def _bounds_are_of_variables(self) -> Self:
        known = (*self.variables.held, *self.prices)
        for name in self.bounds:
            if name not in known:
                hint = ". For the price of capital there is market.price_floor" * (name == "p" and self.has_capital)
                raise ValueError(unknown_key(name, known) + hint, "bounds", name)
        return self

    def texts(self) -> dict[str, str]:
        """The formulas that may use variables, by their keys, such as "utility" and "means.K"."""
        texts = {key: getattr(self, key) for key in FORMULA_KEYS if getattr(self, key) is not None}
        return texts | {f"{table}.{x}": text for table in FORMULA_TABLES for x, text in getattr(self, table).items()}

    def _places(self) -> Iterator[tuple[str, str]]:
        """Every formula but the helpers, with its place in a file."""
        for key, text in self.texts().items():
            yield f"economy.{key}", text
        for name, value in self.parameters.items():
            if isinstance(value, str):
                yield f"economy.parameters.{name}", value
        for name, ends in self.bounds.items():
            yield from ((f"economy.bounds.{name}", end) for end in ends if isinstance(end, str))

    def parameter_names(self, price: float | str | None = None) -> tuple[str, ...]:
        """The declared parameters, and the other names that the formulas or a given price need a value for."""
        places = [*self._places(), *([("market.price", price)] if isinstance(price, str) else [])]
        used = free_names(tuple(places), tuple(self.functions.items()))
        return tuple(sorted({*self.parameters, *used} - {*self.variables.held, *self.variables.announced}))

    def personal_names(self) -> tuple[str, ...]:
        """What the population may give for each player, besides holdings: the parameters and the discount rate."""
        return tuple(dict.fromkeys((*self.parameter_names(), RATE)))


def _check_free(name: str, taken: Mapping[str, str], table: str) -> None:
    if name in taken:
        raise ValueError(f"is already the name of {taken[name]}; choose another", table, name)


class MarketSettings(Table):
    OPTIONAL = ("initial",)

    rule: Annotated[str, _one_of("newton", "tatonnement")] = "newton"
    step_size: Annotated[float, _between(1e-12, 1e5)] = 0.8
    initial_price: Annotated[float | str, PlainValidator(_number_or_formula)] = 1.0
    initial: Annotated[Mapping[str, float | str], _entries(_number_or_formula)] = FrozenDict()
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
        cause = _REQUIRED_FORMULA if path[-1] in FORMULA_KEYS else "this key is required"
    elif fault["type"] in ("extra_forbidden", "invalid_key"):
        cause = misplaced_key(path[-1], model.model_fields)
    else:
        cause = must_be("a table", fault["input"])
    return f"{'.'.join(path)}: {cause}"
