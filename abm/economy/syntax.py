"""The grammar of formulas: text to a tree. Precedence is Python's, but Python never sees the text."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

from abm.errors import ScenarioError

MAX_LENGTH = 20_000
MAX_DEPTH = 50

NAME = r"[^\W\d]\w*"
KEYWORDS = ("if", "else", "and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=")

_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME}|\*\*|//|[<>=!]=|\S")
_TYPOGRAPHY = str.maketrans("−–×·⋅÷\u200b", "--***/ ") | str.maketrans({"≤": "<=", "≥": ">="})
_HINTS = {
    **dict.fromkeys(("==", "!=", "="), "conditions use < <= > >=; for equality write abs(x - y) < 1e-9"),
    **dict.fromkeys("[]{}", "only round brackets group terms"),
    **dict.fromkeys("&|", "join conditions with 'and' or 'or'"),
    ",": "a comma only separates a function's arguments, and decimals take a point",
    ")": "check the brackets, and that every operator has something after it",
}


class Node(NamedTuple):
    """An operation and its operands. `text` is a number's digits, a name, or a comparison's sign."""

    kind: str
    operands: tuple["Node", ...] = ()
    text: str = ""

    def walk(self) -> Iterator["Node"]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.operands))


@lru_cache(maxsize=512)
def read_tree(text: str, where: str) -> Node:
    """Parse a formula, or say where and why it is not one."""
    if len(text) > MAX_LENGTH:
        raise ScenarioError(f"{where}: the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise ScenarioError(f'{where}: the formula is empty; write "0" for nothing')
    reader = _Reader(text, where)
    tree = reader.conditional()
    reader.expect("")
    return tree


class _Reader:
    """Recursive descent, with one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, where: str) -> None:
        self.text = text.translate(_TYPOGRAPHY)
        self.where = where
        self.depth = 0
        tokens = [(match.group(), match.start()) for match in _TOKEN.finditer(self.text)]
        self.ahead = [("", len(self.text)), *reversed(tokens)]

    def conditional(self) -> Node:
        """A chain `x if A else y if B else z` is one node, with operands x, A, y, B, z."""
        parts = [self.logical()]
        while self.take("if"):
            parts.append(self.logical())
            self.expect("else")
            parts.append(self.logical())
        return _joined("if", parts)

    def logical(self) -> Node:
        alternatives = [[self.comparison()]]
        while word := self.take("and", "or"):
            if word == "or":
                alternatives.append([])
            alternatives[-1].append(self.comparison())
        return _joined("or", [_joined("and", parts) for parts in alternatives])

    def comparison(self) -> Node:
        if self.take("not"):
            return Node("not", (self.nested(self.comparison),))
        left = self.sum()
        links = []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            links.append(Node("compare", (left, right), sign))
            left = right
        return _joined("and", links or [left])

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Node("minus", (self.product(),)))
        return _joined("sum", terms)

    def product(self) -> Node:
        factors = [self.power()]
        while sign := self.take("*", "/"):
            factors.append(self.power() if sign == "*" else Node("inverse", (self.power(),)))
        return _joined("product", factors)

    def power(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.nested(self.power)
            return operand if sign == "+" else Node("minus", (operand,))
        base = self.atom()
        return Node("power", (base, self.nested(self.power))) if self.take("**", "^") else base

    def atom(self) -> Node:
        if self.take("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        token = self.ahead[-1][0]
        if not _is_operand(token):
            self.fail("expected a number, a name or '('")
        self.ahead.pop()
        if not re.match(NAME, token):
            return Node("number", text=token)
        if not self.take("("):
            return Node("name", text=token)
        arguments = []
        while not self.take(")"):
            arguments.append(self.nested(self.conditional))
            if not self.take(","):
                self.expect(")")
                break
        return Node("call", tuple(arguments), token)

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ScenarioError(f"{self.where}: the formula is nested beyond the limit of {MAX_DEPTH} levels")
        node = rule()
        self.depth -= 1
        return node

    def take(self, *tokens: str) -> str | None:
        return self.ahead.pop()[0] if self.ahead[-1][0] in tokens else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            found = self.ahead[-1][0]
            if _is_operand(found) or found == "(":
                self.fail("an operator is missing; write products with *, as in 2*k")
            self.fail(f"expected {token!r}" if token else "expected an operator")

    def fail(self, advice: str) -> NoReturn:
        token, place = self.ahead[-1]
        if token in _HINTS:
            advice = _HINTS[token]
        elif not (_is_operand(token) or token in ("", "**", *"+-*/^(", *KEYWORDS, *COMPARISONS)):
            advice = "that is not arithmetic; a formula has numbers, names, functions and + - * / ** only"
        near = " ".join(self.text[max(0, place - 30) : place + 20].split())
        spot = f"{token[:20]!r} (character {place + 1})" if token else "the end"
        raise ScenarioError(f"{self.where}: syntax error at {spot} in {near!r}: {advice}")


def _is_operand(token: str) -> bool:
    return bool(re.match(rf"\.?[0-9]|{NAME}", token)) and token not in KEYWORDS


def _joined(kind: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, tuple(parts))
