import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import ScenarioError
from abm.economy.formulas import a, c, k, parameter, t
from abm.economy.parser import parse_formula

HELPERS = {"u1(x)": "sqrt(x + 1/16) if x > 0 else 5/4 - (1 - x)**2"}


def parse(text, parameters=(), functions=HELPERS):
    return parse_formula(text, ("a", "k", "c", "t"), "economy.utility", parameters, functions)


def at(expression, **point):
    function = sympy.lambdify(sympy.symbols([*point], real=True), expression, "numpy", cse=False)
    with np.errstate(invalid="ignore"):
        return float(function(*map(np.float64, point.values())))


def u1(x):
    return math.sqrt(x + 1 / 16) if x > 0 else 5 / 4 - (1 - x) ** 2


def nest(pattern, times):
    text = "c"
    for _ in range(times):
        text = pattern.format(text)
    return text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1*k", k / 10),
        ("1e-3 + .5 + 2.", sympy.Rational(2501, 1000)),
        ("-k^2", -(k**2)),
        ("2*k^2 + 1", 2 * k**2 + 1),
        ("2^3^2", 512),
        ("k**-1/2", 1 / (2 * k)),
        ("a/k/c", a / (k * c)),
        ("a - k - c", a - k - c),
        ("ln(c)\n  + log(a)", sympy.log(c) + sympy.log(a)),
        ("abs(c) + min(a, k) + max(a, k, 1)", abs(c) + sympy.Min(a, k) + sympy.Max(a, k, 1)),
        ("a if c >= 0 else k", sympy.Piecewise((a, c >= 0), (k, True))),
        ("2 × k − 8^(1/3)", 2 * k - 2),
        ("a if 1 > 2 else k", k),
    ],
)
def test_formula_means_what_it_says(text, expected):
    assert parse(text) == expected


def grow(parts):
    patterns = [
        "{} + {}", "{} - {}", "{} * {}", "-{} / (1 + ({})**2)", "min({}, {})", "max({}, {})",
        "abs(3*({})) - tanh({})", "sin({}) * cos({})", "log(0.3*(1 + ({})**2)) + exp(-({})**2)",
        "(12*(2 + sin({})))**0.987654321 + sqrt(1 + abs({}))", "u1({}) - {}", "({} if {} > 0.123 else pi)",
        "({} if not -1 < a <= k or c > 0 and t < 1 else {})", "(a if k < c else {} if c < t else {})",
    ]  # fmt: skip
    return st.builds(str.format, st.sampled_from(patterns), parts, parts)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.recursive(st.sampled_from(["a", "k", "c", "t", "0.3", "2", "(-1.7)"]), grow, max_leaves=6), st.data())
@pytest.mark.slow
def test_agrees_with_python(text, data):
    point = {name: data.draw(st.sampled_from([-1.31, -0.47, 0.59, 1.73])) + j / 97 for j, name in enumerate("akct")}
    assert at(parse(text), **point) == pytest.approx(eval(text, vars(math) | point | {"u1": u1}), abs=1e-11)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                "k",
                "0",
                "1",
                "9e99",
                "-",
                "*",
                "/",
                "**",
                "(",
                ")",
                ",",
                "<",
                "if",
                "else",
                "not",
                "and",
                "log(",
                "max(",
                "u1(",
                ".",
                "'",
                "²",
            ]
        )
    )
)
def test_any_text_gives_a_real_formula_or_a_scenario_error(tokens):
    try:
        expression = parse(" ".join(tokens))
    except ScenarioError as error:
        assert str(error).startswith("economy.utility: ")
    else:
        assert isinstance(expression, sympy.Expr)
        assert not expression.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo)


@pytest.mark.parametrize(
    "name",
    [
        "lambda",
        "gamma",
        "beta",
        "E",
        "S",
        "I",
        "N",
        "O",
        "Q",
        "δ",
        "µ",
        "ϕ",
        "x1",
        "pi",
        "None",
        "in",
        "min",
        "__class__",
    ],
)
def test_parameter_names(name):
    assert parse(f"{name}*k + other", [name, "other"]) == parameter(0) * k + parameter(1)


def test_helpers_have_their_own_scope():
    functions = {"f(k, b)": "g(b) - k", "g( x )": "b*x + k + A()", "A()": "t"}
    assert parse("f(c, a)", ["b"], functions) == parameter(0) * a + k + t - c


def test_a_branch_that_is_never_taken_is_not_evaluated():
    assert parse("f(0)", functions={"f(x)": "log(x) if x > 0 else 7"}) == 7


@pytest.mark.parametrize("x", [-2, -0.3, -0.11, -0.05, 0.4])
def test_conditionals_inside_conditions(x):
    expression = parse("u1(u1(u1(c)))")
    assert at(expression, c=x) == pytest.approx(u1(u1(u1(x))))
    assert not expression.has(sympy.ITE)


def test_nested_tanh_has_the_right_derivative():
    expression = parse(nest("sqrt(tanh({}))", 8))
    slope = (at(expression, c=0.3001) - at(expression, c=0.2999)) / 0.0002
    assert at(expression.diff(c), c=0.3) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("c +", "syntax error at the end"),
        ("(c", r"expected '\)'"),
        ("2k", "products with"),
        ("0,5*k", "decimals take a point"),
        ("a if c > 0", "expected 'else'"),
        ("a if c == 0 else k", "conditions use"),
        ("a if c else k", "must compare"),
        ("c > 0", "not a number"),
        ("c.real", "not arithmetic"),
        ("__import__('os')", "not arithmetic"),
        ("c % 2", "not arithmetic"),
        ("c // 2", "not arithmetic"),
        ("[c][0]", "round brackets"),
        ("lambda: 1", "not arithmetic"),
        ("2j", "syntax error"),
        ("True", "unknown name 'True'"),
        ("gama*c", "unknown name 'gama' .did you mean 'gamma'"),
        ("c if 1 > 0 else typo", "unknown name 'typo'"),
        ("p*c", "may not use the variable 'p'"),
        ("Log(c)", "unknown function 'Log' .did you mean 'log'"),
        ("gamma(1 - c)", "not a function"),
        ("log", "is a function"),
        ("log(c, 2)", "takes 1 argument, not 2"),
        ("u1()", "takes 1 argument, not 0"),
        ("max(c)", "2 or more"),
        ("1/(k - k)", "divides by zero"),
        ("log(-1)", "no real value"),
        ("log(0)", "no real value"),
        ("(-8)**(1/3)", "no real value"),
        ("sqrt(-k**2)", "real value"),
        ("(-2)**c", "real value"),
        ("1e999999999", "out of range"),
        ("1e-999999999", "out of range"),
        ("exp(exp(exp(10)))", "out of range"),
        ("(2*k)**1000 * 2**1000", "out of range"),
        ("9**9**9", "limit of 1000"),
        ("(k**1000)**1000", "limit of 1000"),
        ("((k/9 + 1)**900 + 1)**900", "limit of 10,000"),
        pytest.param(nest("abs({} - 1)", 20), "100,000 terms", id="corners"),
        pytest.param(nest("(1 + k*{})**gamma", 16), "100,000 terms", id="powers"),
        pytest.param("*".join(f"(c + {n}*k)" for n in range(99)), "100,000 terms", id="product"),
        pytest.param("c+" * 10_000 + "c", "limit is 20,000", id="long"),
        pytest.param("(" * 5000, "50 levels", id="brackets"),
        pytest.param("-" * 5000 + "c", "50 levels", id="signs"),
        pytest.param(nest("u1({})", 12), "5,000 terms", id="conditionals"),
    ],
)
def test_bad_formula(text, cause):
    with pytest.raises(ScenarioError, match=f"^economy.utility: .*{cause}"):
        parse(text, ["gamma"])


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"f(x)": "f(x - 1)"}, r'functions."f\(x\)": the helper is recursive \(f -> f\)'),
        ({"f(x)": "x", "g(x)": "h(x)", "h(x)": "g(x)"}, "recursive"),
        ({"f(x)": "x", "unused(x)": "y"}, r'functions."unused\(x\)": unknown name'),
        ({"f(x)": "x*p"}, "utility: through a helper, .* may not use the variable 'p'"),
        ({"f": "1"}, "write a name and distinct arguments"),
        ({"f(x, x)": "x"}, "distinct arguments"),
        ({"f(x)": "x", "f(y)": "y"}, "already a function 'f'"),
        ({"log(x)": "x"}, "already a function 'log'"),
        (
            {f"f{'f' * n}(x)": f"f{'f' * n}f(f{'f' * n}f(x))" for n in range(40)} | {"f" * 41 + "(x)": "x"},
            "terms",
        ),
        ({"f(x)": nest("sin({})", 40).replace("c", "g(x)"), "g(x)": nest("sin({})", 40)}, "50 levels"),
    ],
)
def test_bad_helper(functions, message):
    with pytest.raises(ScenarioError, match=message):
        parse("f(c)", functions=functions)
