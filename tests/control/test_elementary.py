"""The compiled engine's own exp, log and power, against NumPy's."""

import numba
import numpy as np
import pytest

from abm.control.batched import elementary

RANDOM = np.random.default_rng(0)
EDGES = np.array([0, 5e-324, 1e-310, 1e-300, 0.5, 0.5**0.5, 1 - 1e-16, 1, 1 + 3e-16, 2, 3, 709.7, 745, 1e308, np.inf])
NUMBERS = np.concatenate([EDGES, -EDGES[1:], [np.nan], RANDOM.normal(0, 200, 9999), np.exp(RANDOM.normal(0, 9, 9999))])

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("name", ["exp", "log"])
def test_exp_and_log_are_right_to_rounding(name):
    function = getattr(elementary, name)
    found = numba.vectorize(lambda x: function(x))(NUMBERS)
    np.testing.assert_allclose(found, getattr(np, name)(NUMBERS), rtol=7e-16, atol=1e-323)


def test_a_power_has_numpys_value_sign_and_domain():
    x, y = np.meshgrid(NUMBERS[~np.isneginf(NUMBERS)], [0, 1, -1, 5, -6, 0.36, -1.64, 7.5, np.nan])
    found, wanted = numba.vectorize(lambda x, y: elementary.power(x, y))(x, y), np.power(x, y)
    np.testing.assert_allclose(found, wanted, rtol=3e-13, atol=1e-323)
    usual = (np.abs(wanted) > 1e-3) & (np.abs(wanted) < 1e3)
    np.testing.assert_allclose(found[usual], wanted[usual], rtol=4e-15)
