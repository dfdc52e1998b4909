"""The announced paths' splines, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from abm.control.splines import cubics


@pytest.mark.parametrize("count", [2, 3, 4, 5, 40])
def test_the_cubics_are_scipys(count):
    random = np.random.default_rng(count)
    nodes, values = random.uniform(0.2, 2, count).cumsum(), random.normal(size=(count, 3))
    np.testing.assert_allclose(cubics(nodes, values), CubicSpline(nodes, values).c, rtol=1e-11, atol=1e-12)
