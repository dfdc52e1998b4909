"""Copy between the rows of trajectories, which are by cell, point and column, and the lanes of vectors.

`rows` has, by packed cell and lane, the number of the trajectories' cell. NumPy's indexing is several times slower.
"""

import numpy as np

from abm.control.batched.linking import launch, plain
from abm.control.batched.vectors import WIDTH, Vectors
from abm.control.radau_rule import POINTS
from abm.control.trajectories import Array


def pack(y: Array, columns: slice, rows: Array, packed: Vectors, first: int = 0) -> None:
    """These `columns` go to those of `packed` from the `first` on."""
    start, stop, _ = columns.indices(y.shape[2])
    launch(copy_lanes, True, plain(y), start, stop, rows, _by_cell(packed, rows), first)


def unpack(y: Array, columns: slice, rows: Array, packed: Vectors, first: int = 0) -> None:
    """The reverse. Of the lanes that share a row, the last counts."""
    start, stop, _ = columns.indices(y.shape[2])
    launch(copy_lanes, False, y, start, stop, rows, _by_cell(packed, rows), first)


def _by_cell(packed: Vectors, rows: Array) -> Array:
    return np.asarray(packed).reshape(len(rows), POINTS, packed.shape[-2], WIDTH)


def copy_lanes(is_packing: bool, y: Array, start: int, stop: int, rows: Array, packed: Array, first: int) -> None:
    for cell in range(len(rows)):
        for j in range(POINTS):
            for column in range(start, stop):
                vector = packed[cell, j, first + column - start]
                for lane in range(WIDTH):
                    if is_packing:
                        vector[lane] = y[rows[cell, lane], j, column]
                    else:
                        y[rows[cell, lane], j, column] = vector[lane]
