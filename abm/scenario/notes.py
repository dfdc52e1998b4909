"""What is valid in an economy but is probably not what its author meant."""

from collections.abc import Iterator

import numpy as np

from abm.errors import ScenarioError
from abm.population.entries import RATE
from abm.scenario.evaluation import evaluate
from abm.scenario.guess import FirstGuess
from abm.scenario.meaning import SIDES, Meaning
from abm.scenario.overrides import KEY_PATHS, YIELDING
from abm.util.checks import suggest

_FAR = 1000  # A series that begins so late has calendar years for its times.


def check_parameters(meaning: Meaning) -> None:
    """Refuse a scenario key that has strayed among the parameters."""
    for name in _unused(meaning):
        if name in KEY_PATHS and name not in YIELDING:
            *tables, _ = KEY_PATHS[name]
            home = f"in [{'.'.join(tables)}]" if tables else "at the top level"
            raise ScenarioError(
                f"economy.parameters.{name}: no formula uses this parameter, and it does not set the key of the "
                f"same name. That key belongs {home}."
            )


def economy_notes(meaning: Meaning, guess: FirstGuess) -> list[str]:
    unused = _unused(meaning)
    known = {*meaning.names, *KEY_PATHS} - {*unused}
    notes = [f"No formula uses the parameter {name!r}, so it has no effect{suggest(name, known)}." for name in unused]
    if _appreciates(meaning, guess):
        notes.append(
            "`depreciation` is positive at every endowment with k > 0. It is added to k', so capital appreciates; "
            "for wear, give it a minus sign."
        )
    return [*notes, *_without_effect(meaning), *_replaced_columns(meaning)]


def _appreciates(meaning: Meaning, guess: FirstGuess) -> bool:
    if not meaning.variables.has_capital:
        return False
    holders = np.flatnonzero(meaning.players.k > 0)
    return bool(holders.size and np.all(evaluate([meaning.formulas.depreciation], guess.point(meaning, holders)) > 0))


def _replaced_columns(meaning: Meaning) -> Iterator[str]:
    names = meaning.variables
    for holding in names.holdings:
        for side, end in zip(SIDES, meaning.bounds[holding]):
            column = f"share_{holding}_{side}"
            if column in names.markets and np.isfinite(end).any():
                yield (
                    f"In the market's table, your {column!r} replaces the share of players on that bound of "
                    f"{holding}. Rename it to see both."
                )


def _without_effect(meaning: Meaning) -> Iterator[str]:
    economy = meaning.economy
    if economy.horizon == np.inf and meaning.written["terminal_value"] != 0:
        yield "The horizon is infinite, so `terminal_value` is ignored."
    if RATE in meaning.names and RATE in meaning.players.parameters:
        yield (
            f"The parameter {RATE!r} only enters the formulas: every player discounts at economy.{RATE} = "
            f"{economy.discount_rate:g}. Rename the parameter to tell the two apart."
        )
    for name, series in economy.series.items():
        yield from (f"The series {name!r}: {note}" for note in series.notes)
        first, last = series.t[0], series.t[-1]
        if first < last and (first >= min(economy.horizon, economy.start + _FAR) or last <= 0):
            yield (
                f"The series {name!r} runs from t = {first:g} to {last:g} and is level outside that span, "
                f"while the economy starts at t = {economy.start:g}. Its `origin` is subtracted from its times."
            )


def _unused(meaning: Meaning) -> list[str]:
    """The parameters on which nothing depends, once helpers are expanded."""
    market = meaning.market
    paths = {"initial_price": market.initial_price, "price": market.price}
    paths |= {f"initial.{name}": guess for name, guess in market.initial.items()}
    given = [meaning.given(text, key) for key, text in paths.items() if isinstance(text, str)]
    used = meaning.names_in([*meaning.written.values(), *meaning.ends.values(), *given], meaning.names)
    derived = meaning.derived()
    for name in used:  # The list grows as it is read.
        if name in derived:
            used += meaning.names_in([derived.pop(name)], meaning.names)
    return [name for name in meaning.names if name not in used]
