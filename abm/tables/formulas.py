"""An entry of `columns` that is no title: a number, or a formula in the titles, such as "FIN - DEBT".

The grammar is that of the economy's formulas. A title that is no name stands between backticks.
"""

import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from abm.economy.syntax import Node, read_tree
from abm.errors import ScenarioError
from abm.util.checks import listing, suggest

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "log": np.log,
    "ln": np.log,
    "exp": np.exp,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_UNARY: dict[str, Callable[..., Any]] = {"minus": np.negative, "not": lambda x: 1 - x}
_CHAINS = {"sum": np.add, "power": np.power, "and": np.minimum, "or": np.maximum}


class Formula(NamedTuple):
    tree: Node
    titles: dict[str, str]  # Of the column that each name in the tree stands for.

    def numbers(self) -> list[str]:
        """As they are written."""
        return [node.text for node in self.tree.walk() if node.kind == "number"]

    def evaluate(self, columns: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        """The value in each row, from `columns` by title. It is NaN where it needs a cell that is not finite."""
        values = {name: np.where(np.isfinite(columns[x]), columns[x], np.nan) for name, x in self.titles.items()}
        with np.errstate(all="ignore"):
            return np.full(size, _value(self.tree, values), float)


def read_formula(text: str, where: str) -> Formula:
    quoted: dict[str, str] = {}

    def as_name(match: re.Match[str]) -> str:
        name = f"_column_{len(quoted) + 1}_"
        quoted[name] = match[1]
        return f" {name} "

    tree = read_tree(re.sub(r"`([^`]+)`", as_name, text), where)
    for node in tree.walk():
        if node.kind == "call":
            _check_call(node, where)
    names = [node.text for node in tree.walk() if node.kind == "name"]
    return Formula(tree, {name: quoted.get(name, name) for name in names})


def _check_call(node: Node, where: str) -> None:
    known = [*_FUNCTIONS, *_EXTREMES]
    count = len(node.operands)
    if node.text not in known:
        raise ScenarioError(f"{where}: unknown function {node.text!r}{suggest(node.text, known)}. Use {listing(known)}")
    if node.text in _FUNCTIONS and count != 1:
        raise ScenarioError(f"{where}: {node.text} takes 1 argument, not {count}")
    if node.text in _EXTREMES and count < 2:
        raise ScenarioError(f"{where}: {node.text} takes 2 or more arguments, not {count}")


def _value(node: Node, columns: Mapping[str, np.ndarray]) -> Any:
    """A condition is 1 or 0, or NaN if it compares a missing value."""
    if node.kind == "number":
        return np.float64(node.text)
    if node.kind == "name":
        return columns[node.text]
    if node.kind == "product":
        return _product(node, columns)
    operands = [_value(operand, columns) for operand in node.operands]
    match node.kind:
        case "call" if node.text in _EXTREMES:
            return reduce(_EXTREMES[node.text], operands)
        case "call":
            return _FUNCTIONS[node.text](*operands)
        case "compare":
            left, right = operands
            return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[node.text](left, right))
        case "if":
            return _chosen(operands)
        case "not" | "and" | "or":
            operands = [np.sign(abs(x)) for x in operands]
    return _UNARY[node.kind](*operands) if node.kind in _UNARY else reduce(_CHAINS[node.kind], operands)


def _product(node: Node, columns: Mapping[str, np.ndarray]) -> Any:
    """x/y is a division, which rounds once, and not x times 1/y."""
    result = np.float64(1)
    for factor in node.operands:
        if factor.kind == "inverse":
            result = result / _value(factor.operands[0], columns)
        else:
            result = result * _value(factor, columns)
    return result


def _chosen(operands: list[Any]) -> Any:
    """The operands of `x if A else y if B else z` are x, A, y, B, z."""
    result = operands[-1]
    for branch, condition in reversed(list(zip(operands[::2], operands[1::2]))):
        result = np.where(np.isnan(condition), np.nan, np.where(condition, branch, result))
    return result
