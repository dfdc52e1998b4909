"""On random formulas, what is proved must agree with plain evaluation."""

import random

import numpy as np
import pytest
import sympy

from abm.economy.branches import domain, with_switches
from abm.economy.formulas import a, k, t
from abm.economy.parser import parse_formula
from abm.errors import ScenarioError
from abm.verification.hypotheses.limits import growth
from abm.verification.hypotheses.proofs import Shape, has_shape
from abm.verification.hypotheses.ranges import Range, enclose
from abm.verification.hypotheses.region import evaluate

FORMS = (
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{})", "{}**2", "{}**3", "{}**0.3", "{}**-1.5"),
    *("sqrt({})", "log({})", "exp({})", "tanh({})", "sin({})", "abs({})", "min({}, {})", "max({}, {})"),
    *("({} if a > 1 else {})", "({} if k < a else {})", "({} if {} > 0 else {})"),
)


def formulas(count, depth):
    draw = random.Random(depth)

    def text(depth):
        if depth == 0 or draw.random() < 0.15:
            return draw.choice(["a", "k", "a", "k", "1", "0.5", "(a - 1)", "(2 - k)"])
        return "(" + draw.choice(FORMS).format(*(text(depth - 1) for _ in range(3))) + ")"

    for _ in range(count):
        try:
            yield with_switches(parse_formula(text(depth), ("a", "k"), "test"))
        except ScenarioError:
            continue


def values(formula, at_a, at_k):
    points = {a: at_a, k: at_k, t: at_a}
    return evaluate(formula, points) + evaluate(domain(formula), points)


def test_ranges_hold_the_values():
    draw, bounded = np.random.default_rng(0), 0
    for formula in formulas(300, 3):
        ends = np.sort(draw.integers(-4, 8, (2, 2)) / 2)
        found = enclose(formula, {a: Range(*ends[0]), k: Range(*ends[1])})
        sampled = values(formula, *(draw.uniform(*pair, 100) for pair in ends))
        sampled = sampled[np.isfinite(sampled)]
        slack = 1e-13 * (1 + np.abs(sampled))
        assert np.all((found.low <= sampled + slack) & (sampled - slack <= found.high)), formula
        bounded += found.bounded
    assert bounded > 100


def test_ranges_are_rounded_outward():
    tenth = enclose(a / 10 + sympy.Rational(1, 5), {a: Range(1, 1)})
    assert sympy.Rational(tenth.low) < sympy.Rational(3, 10) < sympy.Rational(tenth.high)
    assert enclose(sympy.exp(a), {a: Range(-1e4, -1e4)}).high > 0


@pytest.mark.parametrize("shape", [Shape.CONCAVE, Shape.RISING])
def test_proved_shapes_hold_on_random_segments(shape):
    draw, proved = np.random.default_rng(0), 0
    for formula in formulas(250, 2):
        try:
            if not has_shape(formula, {a: Range(0, 3, True), k: Range(-1, 3)}, shape, [a, k]):
                continue
        except ArithmeticError:
            continue
        proved += 1
        ends = draw.uniform([[0], [-1]], 3, (2, 2, 500))
        start, end = np.sort(ends, axis=0) if shape is Shape.RISING else ends
        before, middle, after = (values(formula, *point) for point in (start, (start + end) / 2, end))
        excess = before - after if shape is Shape.RISING else before + after - 2 * middle
        assert not np.any(excess > 1e-9 * (1 + np.abs(middle))), formula
    assert proved > 40


def test_growth_matches_the_value_far_out():
    compared = 0
    for formula in formulas(300, 2):
        try:
            size, (n, m) = growth(formula, a, 1, {k: Range(1.5, 1.5)})
        except ArithmeticError:
            continue
        far = values(formula, np.array([1e25]), np.array([1.5]))[0]
        if np.isfinite(far) and abs(n) < np.inf:
            ratio = far / 1e25 ** float(n) / np.log(1e25) ** float(m)
            assert size.low - 0.1 * (1 + abs(ratio)) <= ratio <= size.high + 0.1 * (1 + abs(ratio)), formula
            compared += 1
    assert compared > 150
