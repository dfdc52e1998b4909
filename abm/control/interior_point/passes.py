"""The work that the kernel does point by point, compiled for one economy's sizes and zeros."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abm.control.batched.unrolling import Argument, unrolled
from abm.control.interior_point import barrier, description, evaluation, sizes, step
from abm.control.interior_point import layout as at
from abm.control.interior_point.conditions import Conditions, Shape
from abm.control.interior_point.layout import Point

Routine = Callable[[Shape, Point], None]
_PASSES: list[tuple[Routine, ...]] = []


def _pass(*routines: Routine) -> int:
    """Its number. At each point it runs these routines in turn."""
    _PASSES.append(routines)
    return len(_PASSES) - 1


HAND_OVER = _pass(evaluation.hand_over)
READ_OPTIMALITY = _pass(evaluation.read_optimality)
READ_SENSITIVITY = _pass(evaluation.read_sensitivity)
BEGIN = _pass(sizes.begin, step.begin)
MEASURE_SIZES = _pass(sizes.measure, barrier.set_units)
RECENTRE = _pass(barrier.recentre)
CONDENSE = _pass(step.regularise, barrier.condense)
MEASURE_STEP = _pass(barrier.step_pairs, step.measure)
CHOOSE_LENGTH = _pass(step.choose_length)
ADVANCE = _pass(step.advance, barrier.advance_pairs)
DESCRIBE = _pass(evaluation.read_sensitivity, description.describe)


def unrolled_for(conditions: Conditions, announced: int) -> int:
    """Their address, for so many announced paths. The arguments are the arrays of a `layout.Block`."""
    shape = conditions.shape
    room = at.room_for(conditions, 1, announced)
    by_point = {
        name: x.shape[1:-1] for name, x in (at.points_for(shape, 1, announced)._asdict() | room.model._asdict()).items()
    }
    by_point["out"] = (description.Description.of(shape).slopes.stop,)
    shared = {
        "start": (at.START_ROWS, shape.holdings),
        "status": (at.STATUS_ROWS,),
        "recent": (shape.holdings,),
        "memory": (conditions.memory,),
    }
    arguments = {
        name: Argument(conditions.sparsity.get(name, np.ones(size, dtype=bool)), name in by_point)
        for name, size in (by_point | shared).items()
    }

    def in_turn(routines: tuple[Routine, ...], point: Point) -> None:
        for routine in routines:
            routine(shape, point)

    return unrolled(f"passes of {shape._replace(address=0)}", [partial(in_turn, x) for x in _PASSES], arguments)
