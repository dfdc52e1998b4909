"""The three-point Radau IIA rule on a cell of unit width."""

import numpy as np

POINTS = 3
SHARES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])

# From values at the points to coefficients by rising power. The cubic also passes through a value at the start.
QUADRATIC = np.linalg.inv(np.vander(SHARES, increasing=True))
CUBIC = np.linalg.inv(np.vander([0, *SHARES], increasing=True))
AT_START = QUADRATIC[0].copy()

# The Butcher matrix A, which integrates from the start to each point, and the weights b of the quadrature.
INTEGRAL = (SHARES[:, None] ** np.arange(1, POINTS + 1) / np.arange(1, POINTS + 1)) @ QUADRATIC
WEIGHTS = INTEGRAL[-1].copy()
DERIVATIVE = np.linalg.inv(INTEGRAL)
