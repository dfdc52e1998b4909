"""Arithmetic at one point, without branches. NumPy runs it on arrays and Numba compiles it for numbers."""

from typing import Any

import numpy as np

# Controls to search from, in order, until one is inside the utility's domain.
STARTS = tuple((c, i) for i in (0.01, 0.0, 1.0, -1.0, 100.0) for c in (1.0, 0.1, 10.0, 1e-4, 1e3, 1e6, 1e-9, -1.0))
SEARCH_STEPS = 200
# Curvature given to a control in which u is linear, so that it runs to its bound. NumPy's float never raises.
FLAT = np.float64(1e-100)
PRECISION = 1e-9  # a Newton step that is relatively this short is the last
LEAST_CURVATURE = 1e-3  # in the scale of that step, lest a flat h make any step seem short


def where(condition: Any, x: Any, y: Any) -> Any:
    return np.where(condition, x, y)


def finite(value: Any) -> Any:
    return where(np.abs(value) < np.inf, value, 0.0)


def clip(value: Any, low: Any, high: Any) -> Any:
    """NaN stays NaN."""
    return np.minimum(np.maximum(value, low), high)


def newton_step(c: Any, i: Any, q_a: Any, q_k: Any, p: Any, slopes: Any, bounds: Any) -> tuple[Any, ...]:
    """Maximise the quadratic model of h about (c, i) within the bounds: `maximiser.newton_step`, for the accelerator.

    Returns the model's maximiser; the gradient of h at (c, i), NaN outside the domain or where u is
    convex in the controls; whether (c, i) is already the maximiser; and the entries cc, ci and ii of W,
    the inverse of minus the Hessian on the controls that are off their bounds.
    """
    u_c, u_i, u_cc, u_ci, u_ii = slopes
    c_low, c_high, i_low, i_high = bounds
    m_cc = FLAT - u_cc
    m_ii = FLAT - u_ii
    over_cc = 1.0 / m_cc
    over_ii = 1.0 / m_ii
    coupling = where(u_ci == 0.0, 1.0, 1.0 - (u_ci * over_cc) * (u_ci * over_ii))  # a constant, if u is separable
    concave = (m_cc > 0.0) & (m_ii > 0.0) & (coupling > 0.0)
    h_c = where(concave, u_c - q_a, np.nan)
    h_i = u_i - p * q_a + q_k

    # In two dimensions, three clipped steps solve a concave quadratic on a box exactly.
    gain = 1.0 / coupling
    new_c = clip(c + (h_c + u_ci * over_ii * h_i) * over_cc * gain, c_low, c_high)
    new_i = clip(i + (h_i + u_ci * (new_c - c)) * over_ii, i_low, i_high)
    new_c = clip(c + (h_c + u_ci * (new_i - i)) * over_cc, c_low, c_high)

    scale_c = np.abs(c) + np.abs(u_c) * np.minimum(over_cc, 1 / LEAST_CURVATURE)
    scale_i = np.abs(i) + (np.abs(p * q_a) + np.abs(q_k)) * np.minimum(over_ii, 1 / LEAST_CURVATURE)
    settled = (np.abs(new_c - c) <= PRECISION * scale_c) & (np.abs(new_i - i) <= PRECISION * scale_i)
    free_c = (new_c > c_low) & (new_c < c_high)
    free_i = (new_i > i_low) & (new_i < i_high)
    both = free_c & free_i
    gain = where(both, gain, 1.0)
    w_cc = where(free_c, over_cc * gain, 0.0)
    w_ci = where(both, u_ci * over_cc * over_ii * gain, 0.0)
    w_ii = where(free_i, over_ii * gain, 0.0)
    return new_c, new_i, h_c, h_i, settled, w_cc, w_ci, w_ii
