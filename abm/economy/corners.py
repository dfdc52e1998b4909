"""Where formulas stop being smooth in the holdings and controls: their kinks, and the edges of their domains."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from abm.economy.branches import Switch, threshold
from abm.economy.formulas import held_in


class Finite(sympy.Function):
    """Its argument, or 0 where that is undefined, as a branch may be far from where it applies."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return x if x.is_number else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return finite(self.args[0].diff(symbol))


def finite(x: sympy.Expr) -> sympy.Expr:
    """`Finite` cannot drop polynomials by itself: a shared subexpression is later replaced by a mere symbol."""
    return x if x.is_polynomial() else Finite(x)


def weight(index: int) -> sympy.Symbol:
    """The share of the `index`-th kink's first branch: 1 where its test is positive, 0 where it is negative."""
    return sympy.Symbol(f"w{index}", real=True)


def with_powers_inside(expr: sympy.Expr) -> sympy.Expr:
    """Each branch raised by itself, which shows that min(a, 0)**2 has no kink."""
    return expr.replace(
        lambda x: x.is_Pow and isinstance(x.base, Switch) and x.exp.is_number and x.exp > 1,
        lambda x: Switch(x.base.args[0], *(branch**x.exp for branch in x.base.args[1:])),
    )


def kinks(*formulas: sympy.Expr) -> list[sympy.Expr]:
    """The tests of the switches at which a formula's slope may jump."""
    switches = {x for formula in formulas for x in formula.atoms(Switch) if held_in(x.args[0])}
    return sorted({x.args[0] for x in switches if not _joins_smoothly(*x.args)}, key=sympy.default_sort_key)


def _joins_smoothly(test: sympy.Expr, x: sympy.Expr, y: sympy.Expr) -> bool:
    """Whether the branches meet with the same slope, at arbitrary values of all else."""
    for variable in held_in(test):
        if (border := threshold(test, variable)) is not None:
            others = sorted((test.free_symbols | (x - y).free_symbols) - {variable}, key=str)
            point = dict(zip(others, map(sympy.Float, np.random.default_rng(0).uniform(0.3, 0.7, len(others)))))
            point[variable] = border.xreplace(point)
            gaps = [sympy.sympify(gap.xreplace(point)).evalf() for gap in (x - y, (x - y).diff(variable))]
            return all(gap.is_Number and gap.is_finite and abs(gap) < 1e-12 for gap in gaps)
    return False


def blended(expr: sympy.Expr, tests: Sequence[sympy.Expr]) -> sympy.Expr:
    """Both branches of each kink, mixed by its weight. A path that lingers on the kink has one between 0 and 1."""
    if not expr.has(Switch):
        return expr
    if not isinstance(expr, Switch):
        return expr.func(*(blended(part, tests) for part in expr.args))
    test, x, y = expr.args[0], *(blended(branch, tests) for branch in expr.args[1:])
    if test not in tests:
        return Switch(test, x, y)
    share = weight(tests.index(test))
    return share * finite(x) + (1 - share) * finite(y)


def edges(*formulas: sympy.Expr) -> list[sympy.Expr]:
    """What must stay positive: the arguments of logarithms, roots and poles, but for those in a kink's branches."""
    found = {edge for formula in formulas for edge in _edges(formula) if held_in(edge)}
    return sorted(found, key=sympy.default_sort_key)


def _edges(expr: sympy.Expr) -> Iterator[sympy.Expr]:
    if isinstance(expr, Switch):
        test, x, y = expr.args
        if not held_in(test):
            yield from (Switch(test, edge, 1) for edge in _edges(x))
            yield from (Switch(test, 1, edge) for edge in _edges(y))
        return
    for part in expr.args:
        yield from _edges(part)
    if isinstance(expr, sympy.log):
        yield expr.args[0]
    elif isinstance(expr, sympy.Pow) and not expr.base.has(Switch):
        base, power = expr.args
        if not power.is_number:  # a whole power that is not negative has no edge
            yield Switch(abs(power) - sympy.floor(power), base, 1)
        elif power < 0 or not power.is_Integer:
            yield base
