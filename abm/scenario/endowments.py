"""Check the start, before any solving: the formulas have values, the constraints hold, and stocks sum to zero."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy

from abm.errors import ScenarioError
from abm.scenario.evaluation import evaluate
from abm.scenario.guess import FirstGuess, running_formulas
from abm.scenario.meaning import Meaning, Point, Value, of, shown

_BATCH = 50_000
_MOST_SHOWN = 12
# A start that an earlier solution left, as after a surprise, is off by up to this many times the market's tolerance.
_LEEWAY = 10
# Controls at which to look for the formulas' domain.
_CONSUMPTIONS = (1.0, 0.1, 10.0, 1e-4, 1e3, 1e6, 1e-9, -1.0)
_INVESTMENTS = (0.01, 0.0, 1.0, -1.0, 100.0)
_FURTHER_CONTROLS = (0.5, 0.01, 2.0, 100.0, -1.0)
_MIXED_TRIALS = 200  # at which each further control has a level of its own


def check_endowments(meaning: Meaning, guess: FirstGuess) -> None:
    _check_bounds(meaning)
    formulas = running_formulas(meaning)
    for first in range(0, len(meaning.players), _BATCH):
        rows = np.arange(first, min(first + _BATCH, len(meaning.players)))
        depth = _defined_depth(meaning, guess, list(formulas.values()), rows)
        if depth.min() < len(formulas):
            raise ScenarioError(_undefined(meaning, guess, list(formulas)[depth.min()], first + int(depth.argmin())))
    _check_constraints(meaning)


def _fixed_at_start(meaning: Meaning, table: str) -> Iterator[tuple[str, str, sympy.Expr, np.ndarray]]:
    """The name, text, formula and values by player of each entry that no choice or price can move at the start."""
    entries = getattr(meaning.economy, table)
    point = _predetermined(meaning) if entries else {}
    for name, text in entries.items():
        formula = meaning.written[f"{table}.{name}"]
        if formula.free_symbols <= point.keys():
            yield name, text, formula, evaluate([formula], point)[0]


def check_stocks(meaning: Meaning) -> None:
    """No price can move the mean of a formula in holdings at the start. On a bound of the price it may be off zero."""
    for name, text, _, demands in _fixed_at_start(meaning, "prices"):
        excess = demands @ meaning.players.weight
        low, high = meaning.common_bounds(name)
        can_rest = np.isfinite(high if excess > 0 else low)
        if not can_rest and abs(excess) > _LEEWAY * meaning.market.tolerance * (
            1 + abs(demands) @ meaning.players.weight
        ):
            raise ScenarioError(
                f"economy.prices.{name}: the mean of {text!r} is {excess:.6g} at the start, and must be 0. It is a "
                "stock, which no price can change at once. Change the endowments, or put the supply in the formula."
            )


def _predetermined(meaning: Meaning) -> Point:
    """What no choice and no market can change at the start: holdings, parameters, given paths, and means of those."""
    point = meaning.at_start(slice(None))
    if meaning.formulas.price is None:
        del point[meaning.symbols["p"]]
    means = meaning.by_symbol(dict(zip(meaning.variables.means, meaning.formulas.means)))
    while ready := [x for x, formula in means.items() if x not in point and formula.free_symbols <= point.keys()]:
        point |= {x: evaluate([means[x]], point)[0] @ meaning.players.weight for x in ready}
    return point


def _check_bounds(meaning: Meaning) -> None:
    for name, held in meaning.players.holdings.items():
        low, high = meaning.bounds[name]
        outside = np.flatnonzero((held < low) | (held > high))
        if outside.size:
            row = outside[0]
            raise ScenarioError(
                f"population: {meaning.players.locate(row)} starts with {name} = {held[row]:.15g}, outside "
                f"economy.bounds.{name} = [{of(low, row):.15g}, {of(high, row):.15g}]{_others(outside)}. "
                "Change the endowments or widen the bounds."
            )


def _check_constraints(meaning: Meaning) -> None:
    for name, text, formula, slack in _fixed_at_start(meaning, "constraints"):
        held = {x: meaning.players.holdings[x] for x in meaning.names_in([formula], meaning.variables.holdings)}
        size = sum(map(abs, held.values()))
        outside = np.flatnonzero(slack < -_LEEWAY * meaning.market.tolerance * size)
        if outside.size:
            row = outside[0]
            raise ScenarioError(
                f"population: {meaning.players.locate(row)} starts with {shown(held, row)}, outside "
                f"economy.constraints.{name} = {text!r} by {-slack[row]:.3g}{_others(outside)}. "
                "Change the endowments or loosen the constraint."
            )


def _others(rows: np.ndarray) -> str:
    return f", as do {rows.size - 1:,} more" if rows.size > 1 else ""


def _defined_depth(meaning: Meaning, guess: FirstGuess, formulas: Sequence[sympy.Expr], rows: np.ndarray) -> np.ndarray:
    """For each player, how many of the formulas, from the first on, have values together at some controls."""
    depth = np.zeros(len(rows), int)
    for levels in _trials(meaning, guess):
        lacking = np.flatnonzero(depth < len(formulas))
        if not lacking.size:
            break
        who = rows[lacking]
        controls = {name: np.clip(x, *(of(end, who) for end in meaning.bounds[name])) for name, x in levels.items()}
        defined = np.isfinite(evaluate(formulas, meaning.at_start(who) | meaning.by_symbol(guess.paths | controls)))
        depth[lacking] = np.maximum(depth[lacking], defined.cumprod(axis=0).sum(axis=0))
    return depth


def _trials(meaning: Meaning, guess: FirstGuess) -> Iterator[dict[str, float]]:
    further = meaning.economy.controls
    investments = [{"i": level} for level in _INVESTMENTS] if meaning.variables.has_capital else [{}]
    yield guess.levels | {"c": _CONSUMPTIONS[0]}
    for level, investment, c in itertools.product(_FURTHER_CONTROLS if further else [0.0], investments, _CONSUMPTIONS):
        yield {"c": c, **investment, **dict.fromkeys(further, level)}
    random = np.random.default_rng(0)
    for _ in range(_MIXED_TRIALS if len(further) > 1 else 0):
        levels = dict(zip(further, random.choice(_FURTHER_CONTROLS, len(further))))
        yield guess.levels | levels | {"c": random.choice(_CONSUMPTIONS)}


def _undefined(meaning: Meaning, guess: FirstGuess, key: str, row: int) -> str:
    players = meaning.players
    formula = meaning.written[key]
    stated = f"economy.{key} = {meaning.economy.texts()[key]!r}"
    culprits = _zero_divisor(meaning, formula, row)
    if culprits:
        whose = f" for {players.locate(row)}" * any(name in players.parameters for name in culprits)
        advice = f"For CRRA utility write crra(c, {next(iter(culprits))}), which is log(c) at 1. " * (key == "utility")
        return f"{stated} has a division by zero{whose}, as {shown(culprits, row)}. {advice}Or choose another value."
    given: dict[str, Value] = players.holdings | meaning.values
    remedy = "`bounds`"
    if key != "utility" and meaning.variables.has_capital:
        given = {"p": meaning.initial_price(np.array(meaning.economy.start)), **given}
        remedy = "`initial_price`"
    guessed = {name: guess.paths[name] for name in meaning.names_in([formula], guess.paths)}
    guesses = f" The first guess is {shown(guessed, row)}; `market.initial` sets another." if guessed else ""
    return (
        f"population: {stated} is outside its domain at the endowment of {players.locate(row)}, "
        f"where {shown(dict(list(given.items())[:_MOST_SHOWN]), row)}. "
        f"Change the endowment, the formula, its parameters or {remedy}.{guesses}"
    )


def _zero_divisor(meaning: Meaning, formula: sympy.Expr, row: int) -> Mapping[str, Value]:
    """The parameters of a divisor that they alone make zero."""
    numbers = meaning.by_symbol({name: sympy.Float(of(value, row)) for name, value in meaning.values.items()})
    known = numbers.keys()
    taken = formula.replace(lambda x: x.is_Relational and x.free_symbols <= known, lambda x: x.xreplace(numbers))
    for power in taken.atoms(sympy.Pow):
        if power.exp.is_negative and power.base.free_symbols <= known and power.base.xreplace(numbers).is_zero:
            return {name: meaning.values[name] for name in meaning.names_in([power.base], meaning.names)}
    return {}
