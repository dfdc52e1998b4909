"""The only compiled code that depends on the economy: its derived functions, looped over a block's lanes."""

from math import nan
from typing import Any

from abm.control.batched import layout as at
from abm.control.batched.lanes import Pointer, get, put, shift
from abm.control.batched.layout import LANES
from abm.economy.pointwise import clip, newton_step, where

FUNCTIONS = "closed_form", "slopes", "field", "excess", "jacobian", "terminal", "utility"
economy: Any = None  # each economy compiles a copy of `run` in which this is a module of its own functions


def run(task: int, work: Pointer) -> None:
    if task == at.CLOSED_FORM:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            a, k, q_a, q_k = get(v, at.Y)
            c, i, corner_c, corner_i = economy.closed_form(a, k, q_a, q_k, v[at.P], v[at.T], x)
            c_low, c_high, i_low, i_high = get(x, LANES)
            c = clip(where(c == c, c, v[at.C]), c_low, c_high)
            i = clip(where(i == i, i, v[at.I]), i_low, i_high)
            put(v, at.TRIAL, (c, i))
            put(v, at.BOUNDS, (where(corner_c > 0, c, c_low), where(corner_c > 0, c, c_high)))
            put(v, at.BOUNDS + 2 * LANES, (where(corner_i > 0, i, i_low), where(corner_i > 0, i, i_high)))
    elif task == at.STEP:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            (a, k, q_a, q_k), c, i = get(v, at.Y), v[at.TRIAL], v[at.TRIAL + LANES]
            slopes = economy.slopes(a, k, c, i, q_a, v[at.P], v[at.T], x)
            model = newton_step(c, i, q_a, q_k, v[at.P], slopes, get(v, at.BOUNDS))
            put(v, at.MODEL, model[:4])
            put(v, at.C, (where(model[4], model[0], nan), where(model[4], model[1], nan)) + model[5:])
    elif task == at.FIELD:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            (a, k, q_a, q_k), (t, p, c, i), (w_cc, w_ci, w_ii, _) = get(v, at.Y), get(v, at.T), get(v, at.W)
            rates = economy.field(a, k, q_a, q_k, c, i, p, t, x)
            put(v, at.E, economy.excess(a, k, q_a, q_k, c, i, p, t, w_cc, w_ci, w_ii, x))
            put(v, at.F, rates)
    elif task == at.JACOBIAN:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            (a, k, q_a, q_k), (t, p, c, i), (w_cc, w_ci, w_ii, _) = get(v, at.Y), get(v, at.T), get(v, at.W)
            rates = economy.field(a, k, q_a, q_k, c, i, p, t, x)  # in one loop, the two share their roots
            d = economy.jacobian(a, k, q_a, q_k, c, i, p, t, w_cc, w_ci, w_ii, x)
            put(v, at.F, rates)
            put(v, at.J, (d[0], d[1], d[4], d[5], d[2], d[3], d[6], d[7]))
            put(v, at.J + 8 * LANES, (d[8], d[9], d[12], d[13], d[10], d[11], d[14], d[15]))
    elif task == at.TERMINAL:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            d = economy.terminal(v[at.Y], v[at.Y + LANES], v[at.P], v[at.T], x)
            put(v, at.BEQUEST, (d[0], d[1], d[2], d[3], d[3], d[4]))
    else:
        for lane in range(LANES):
            v, x = shift(work, lane), shift(work, at.CONSTANTS + lane)
            v[at.U] = economy.utility(v[at.Y], v[at.Y + LANES], v[at.C], v[at.I], v[at.T], x)[0]
