"""Formulas to SymPy expressions: names are checked against a whitelist, and helpers are expanded."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import sympy

from abm.economy import algebra
from abm.economy.effort import tractable
from abm.economy.formulas import control, holding, parameter, path
from abm.economy.syntax import KEYWORDS, MAX_DEPTH, NAME, Node, read_tree
from abm.errors import ScenarioError
from abm.util.checks import circle_in, suggest

MAX_TERMS = 5000
MAX_HELPERS = 200

VARIABLES = ("a", "k", "c", "i", "p", "t")
_BUILT_IN: dict[str, Callable[..., sympy.Expr]] = {
    "sqrt": algebra.sqrt,
    "log": algebra.log,
    "ln": algebra.log,
    "abs": algebra.absolute,
    **{name: partial(algebra.apply, getattr(sympy, name)) for name in ("exp", "sin", "cos")},
    "tanh": partial(algebra.apply, algebra.tanh),
    "min": partial(algebra.extreme, sympy.Min),
    "max": partial(algebra.extreme, sympy.Max),
}
_ARITHMETIC: dict[str, Callable[..., sympy.Expr]] = {
    "sum": sympy.Add,
    "product": sympy.Mul,
    "minus": lambda x: -x,
    "inverse": lambda x: algebra.power(x, sympy.S.NegativeOne),
    "power": algebra.power,
}
_LOGIC = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}

# Inside a helper: for each of its arguments, the tree that was passed and the scope of the caller.
_Scope = Mapping[str, tuple[Node, "_Scope"]]
_Texts = tuple[tuple[str, str], ...]


class _Helper(NamedTuple):
    arguments: tuple[str, ...]
    body: Node
    where: str


_CRRA = "log(x) if abs(gamma - 1) < 1e-9 else (x**(1 - gamma) - 1)/(1 - gamma)"
_READY_MADE = {"crra": _Helper(("x", "gamma"), read_tree(_CRRA, "crra"), "crra")}  # A user's helper replaces these.


def parse_formula(
    text: str,
    variables: Sequence[str],
    where: str,
    parameters: Sequence[str] = (),
    functions: Mapping[str, str] = {},
    paths: Sequence[str] = (),
    holdings: Sequence[str] = (),
    controls: Sequence[str] = (),
    inequality: bool = False,
) -> sympy.Expr:
    """The formula in real symbols named as `variables`, with `parameter(j)` for `parameters[j]`.

    `paths[j]` becomes `path(j)`, and may be used only if it is among the `variables`; likewise the further `holdings`
    and `controls`. `functions` maps signatures such as "u1(x)" to formulas. `where` begins every error message.
    An `inequality` becomes the expression that it keeps at or above zero.
    """
    kinds = (paths, path), (holdings, holding), (controls, control)
    further = tuple((name, symbol(j)) for names, symbol in kinds for j, name in enumerate(names))
    return _parse(text, tuple(variables), where, tuple(parameters), tuple(functions.items()), further, inequality)


@lru_cache(maxsize=256)
def free_names(formulas: _Texts, functions: _Texts) -> frozenset[str]:
    """The names that (where, text) formulas and their helpers use, and that only parameters can supply."""
    bodies = [_Helper((), read_tree(text, where), where) for where, text in formulas]
    return frozenset(
        node.text
        for helper in (*bodies, *_read_helpers(functions).values())
        for node in helper.body.walk()
        if node.kind == "name" and node.text not in (*helper.arguments, *VARIABLES, "pi")
    )


def function_names(functions: Mapping[str, str]) -> set[str]:
    """What a formula can call: the built-in functions and these helpers."""
    return {*_BUILT_IN, *_read_helpers(tuple(functions.items()))}


def is_name(text: str) -> bool:
    return bool(re.fullmatch(NAME, text)) and text not in KEYWORDS


@lru_cache(maxsize=256)
def _parse(
    text: str,
    variables: tuple[str, ...],
    where: str,
    parameters: tuple[str, ...],
    functions: _Texts,
    further: tuple[tuple[str, sympy.Symbol], ...],
    inequality: bool,
) -> sympy.Expr:
    tree = _slack(read_tree(text, where), where) if inequality else read_tree(text, where)
    helpers = _read_helpers(functions)
    named = dict(further)
    for helper in helpers.values():
        _check_names(helper.body, (*helper.arguments, *VARIABLES, *named), parameters, helpers, helper.where, named)
    _check_names(tree, variables, parameters, helpers, where, named)
    symbols = {
        "pi": algebra.number("3.141592653589793"),
        **{name: parameter(j) for j, name in enumerate(parameters)},
        **{x: named[x] if x in named else sympy.Symbol(x, real=True) for x in variables},
    }
    try:
        return tractable(_Builder(symbols, variables, helpers, where).value(tree, {}, 0))
    except ArithmeticError as error:
        raise ScenarioError(f"{where}: {error}") from None


def _slack(tree: Node, where: str) -> Node:
    """The greater side of an inequality, less the other."""
    if tree.kind != "compare":
        advice = "give each inequality a name of its own" if tree.kind == "and" else 'as in "a + k >= 0"'
        raise ScenarioError(f"{where}: a constraint is one inequality, with >= or <=; {advice}")
    greater, lesser = tree.operands if tree.text.startswith(">") else tree.operands[::-1]
    return Node("sum", (greater, Node("minus", (lesser,))))


@lru_cache(maxsize=64)
def _read_helpers(functions: _Texts) -> dict[str, _Helper]:
    if len(functions) > MAX_HELPERS:
        raise ScenarioError(f"economy.functions: {len(functions):,} helpers; the limit is {MAX_HELPERS}")
    helpers: dict[str, _Helper] = {}
    for signature, text in functions:
        where = f'economy.functions."{signature}"'
        match = re.fullmatch(rf"({NAME})\((.*)\)", re.sub(r"\s*([(),])\s*", r"\1", signature.strip()))
        arguments = tuple(match[2].split(",")) if match and match[2] else ()
        if not match or not all(map(is_name, (match[1], *arguments))) or len({*arguments}) < len(arguments):
            raise ScenarioError(f'{where}: write a name and distinct arguments, as in "f(x)" or "f(x, y)"')
        if match[1] in helpers or match[1] in _BUILT_IN:
            raise ScenarioError(f"{where}: there is already a function {match[1]!r}; choose another name")
        helpers[match[1]] = _Helper(arguments, read_tree(text, where), where)
    helpers = _READY_MADE | helpers
    calls = {name: [n.text for n in h.body.walk() if n.kind == "call"] for name, h in helpers.items()}
    if cycle := circle_in(calls):
        raise ScenarioError(
            f"{helpers[cycle[0]].where}: the helper is recursive ({' -> '.join(cycle)}); "
            "a helper may not call itself, directly or through others"
        )
    return helpers


def _check_names(
    tree: Node,
    variables: Sequence[str],
    parameters: Sequence[str],
    helpers: Mapping[str, _Helper],
    where: str,
    further: Collection[str],
) -> None:
    """Check every name, even in a branch or an argument that expansion will drop."""
    values = {*variables, *parameters, "pi"}
    functions = {*_BUILT_IN, *helpers}
    for node in tree.walk():
        if node.kind == "name" and node.text not in values:
            raise ScenarioError(f"{where}: {_misused(node.text, variables, values, functions, further)}")
        if node.kind != "call":
            continue
        name = node.text
        given = len(node.operands)
        if name not in functions:
            if name in values:
                raise ScenarioError(f"{where}: {name!r} is not a function; write a product as {name}*(...)")
            raise ScenarioError(
                f"{where}: unknown function {name!r}{suggest(name, functions)}. "
                f"Built in are {', '.join([*_BUILT_IN, *_READY_MADE])}; define others in [economy.functions]"
            )
        wanted = len(helpers[name].arguments) if name in helpers else 1
        if given < 2 if name in ("min", "max") else given != wanted:
            count = "2 or more" if name in ("min", "max") else wanted
            raise ScenarioError(f"{where}: {name} takes {count} argument{'s' * (count != 1)}, not {given}")


def _misused(
    name: str, variables: Sequence[str], values: Iterable[str], functions: Collection[str], further: Collection[str]
) -> str:
    if name in VARIABLES or name in further:
        allowed = f"its variables are {', '.join(variables)}" if variables else "it may use only parameters"
        return f"this formula may not use the variable {name!r}; {allowed}"
    if name in functions:
        return f"{name!r} is a function; call it, as in {name}(...)"
    hint = {"e": " (for Euler's number write exp(1))", "T": " (the horizon is not built in)"}.get(name)
    advice = f"The variables here are {', '.join(variables)}; give other names" if variables else "Give it"
    return f"unknown name {name!r}{hint or suggest(name, values)}. {advice} a value in [economy.parameters]"


class _Undecided(Exception):
    """A comparison's value depends on the comparison that this exception holds."""


class _Builder:
    """Builds one formula. It counts as it expands, so a formula that explodes is stopped early."""

    def __init__(
        self,
        symbols: Mapping[str, sympy.Expr],
        variables: Sequence[str],
        helpers: Mapping[str, _Helper],
        where: str,
    ) -> None:
        self.symbols = symbols
        self.variables = variables
        self.helpers = helpers
        self.where = where
        self.terms = 0
        self.assumed: Mapping[sympy.Basic, sympy.Basic] | None = None  # Set while inside a comparison.

    def value(self, node: Node, scope: _Scope, depth: int) -> sympy.Expr:
        node, scope = self.expand(node, scope, depth)
        if node.kind == "number":
            return algebra.number(node.text)
        if node.kind == "name":
            if node.text not in self.symbols:
                self.fail(f"through a helper, {_misused(node.text, self.variables, (), (), [node.text])}")
            return self.symbols[node.text]
        if node.kind == "if":
            return self.conditional(node.operands, scope, depth + 1)
        if node.kind == "compare" or node.kind in _LOGIC:
            self.fail("a condition is not a number; write 1 if condition else 0")
        operation = _BUILT_IN[node.text] if node.kind == "call" else _ARITHMETIC[node.kind]
        return algebra.checked(operation(*[self.value(x, scope, depth + 1) for x in node.operands]))

    def conditional(self, parts: Sequence[Node], scope: _Scope, depth: int) -> sympy.Expr:
        """A branch that is never taken is not built, so f(0) is fine for `log(x) if x > 0 else 0`."""
        branches = []
        otherwise = parts[-1]
        for branch, test in zip(parts[::2], parts[1::2]):
            condition = self.condition(test, scope, depth)
            if condition is sympy.true:
                otherwise = branch
                break
            if condition is not sympy.false:
                branches.append((self.value(branch, scope, depth), condition))
        return sympy.Piecewise(*branches, (self.value(otherwise, scope, depth), True))

    def condition(self, node: Node, scope: _Scope, depth: int) -> sympy.Basic:
        node, scope = self.expand(node, scope, depth)
        if node.kind in _LOGIC:
            return _LOGIC[node.kind](*[self.condition(x, scope, depth + 1) for x in node.operands])
        if node.kind != "compare":
            self.fail("a condition must compare values with < <= > or >=, as in x if x > 0 else 0")
        if self.assumed is None:
            return self.by_cases(node, scope, depth, {})
        test = self.comparison(node, scope, depth)
        if test not in self.assumed:
            raise _Undecided(test)
        return self.assumed[test]

    def by_cases(self, node: Node, scope: _Scope, depth: int, assumed: dict[Any, Any]) -> sympy.Basic:
        """A comparison of conditionals, as in u1(u1(c)), as and/or of plain comparisons.

        SymPy would split the cases itself, but it takes minutes over a handful of them.
        """
        self.assumed = {sympy.true: sympy.true, sympy.false: sympy.false} | assumed
        try:
            return self.comparison(node, scope, depth)
        except _Undecided as undecided:
            (test,) = undecided.args
        finally:
            self.assumed = None
        yes, no = (self.by_cases(node, scope, depth, assumed | {test: x}) for x in (sympy.true, sympy.false))
        return (test & yes) | (~test & no)

    def comparison(self, node: Node, scope: _Scope, depth: int) -> sympy.Basic:
        left, right = (self.value(x, scope, depth + 1) for x in node.operands)
        return algebra.compare(left, node.text, right)

    def expand(self, node: Node, scope: _Scope, depth: int) -> tuple[Node, _Scope]:
        """Step into helpers and their arguments until the node is neither."""
        if depth > MAX_DEPTH:
            self.fail(f"with helpers expanded, the formula is nested beyond the limit of {MAX_DEPTH} levels")
        while True:
            self.terms += 1
            if self.terms > MAX_TERMS:
                self.fail(f"with helpers expanded, the formula is beyond the limit of {MAX_TERMS:,} terms")
            if node.kind == "name" and node.text in scope:
                node, scope = scope[node.text]
            elif node.kind == "call" and node.text in self.helpers:
                helper = self.helpers[node.text]
                node, scope = helper.body, {x: (y, scope) for x, y in zip(helper.arguments, node.operands)}
            else:
                return node, scope

    def fail(self, cause: str) -> NoReturn:
        raise ScenarioError(f"{self.where}: {cause}")
