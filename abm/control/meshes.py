"""Finer meshes for Radau trajectories: cells cut by their errors, and nodes at junctions."""

from typing import NamedTuple

import numpy as np

from abm.control.trajectories import Array, Hermite, Trajectories, offsets

ORDER = 3  # the error of a quadratic falls like this power of the width
_MOST_PIECES = 8  # of a cell at one go: a kink's error is of first order, and says little about where the kink is
_TAPER = 1.15  # the factor by which the pieces fall from cell to cell, over so many beside those that are cut
_TAPERED_CELLS = 2
_MOST_GRADING = 3  # further halvings of a first cell at one go, as the start can be singular
_SINGULAR_WIDTH = 1e-4  # a first cell that is still too coarse at this share of the horizon holds a singularity
_MOST_SHIFT = 0.3  # of the narrower cell beside it: the farthest that a node is moved to a junction


class Junctions(NamedTuple):
    """Times at which plans meet or leave a corner, and the cells that hold them."""

    cells: Array
    times: Array

    def take(self, chosen: Array) -> "Junctions":
        return Junctions(self.cells[chosen], self.times[chosen])

    def nearest_nodes(self, t: Array) -> Array:
        return self.cells + (self.times - t[self.cells] > t[self.cells + 1] - self.times)

    def are_nearest(self, t: Array) -> Array:
        """Which are nearer to their nodes than any other is."""
        nodes = self.nearest_nodes(t)
        order = np.lexsort([np.abs(self.times - t[nodes]), nodes])
        is_nearest = np.empty(len(nodes), dtype=bool)
        is_nearest[order] = np.diff(nodes[order], prepend=-1) > 0
        return is_nearest


def bare(starts: Array, t: Array) -> Hermite:
    """Meshes with no values."""
    return Hermite(starts, t, np.empty((len(t), 0)))


def divided(old: Trajectories, excess: Array, is_movable: Array | bool = False) -> Hermite:
    """Meshes on which errors that were `excess` times too large should be about right.

    Cells that are cut, with only movable nodes between them, form a stretch. Its new cells share its error equally (de
    Boor's equidistribution), so the number of pieces is rounded up once, and not for each cell.

    A plan may begin like a power of the time elapsed. So its first cell stands alone, and the pieces of any other grow
    in proportion to that time.
    """
    pieces = np.clip(np.nan_to_num(excess) ** (1 / ORDER), 1, _MOST_PIECES)
    may_join = np.broadcast_to(is_movable, len(pieces)).copy()  # by node: the cell before it and the one after
    may_join[np.concatenate([old.first, old.first + 1, old.last])] = False
    pieces = _tapered(pieces, may_join)
    stretches = np.flatnonzero(~(may_join & (pieces > 1) & np.roll(pieces > 1, 1)))
    return _graded(_equidistributed(old, pieces, stretches), old, excess)


def _equidistributed(old: Trajectories, pieces: Array, stretches: Array) -> Hermite:
    """The `stretches` are the nodes that stay. Between them, each old cell gets about its number of `pieces`."""
    wanted = np.add.reduceat(pieces, stretches)
    counts = np.ceil(wanted).astype(int)
    firsts = offsets(counts)
    stretch = np.repeat(np.arange(len(counts)), counts)
    t = old.t[stretches[stretch]]

    new = np.flatnonzero(np.arange(len(t)) > firsts[stretch])
    stretch = stretch[new]
    before = offsets(pieces)
    places = before[stretches[stretch]] + (new - firsts[stretch]) * (wanted / counts)[stretch]
    cells = np.searchsorted(before, places, side="right") - 1
    shares = (places - before[cells]) / pieces[cells]
    width = old.width[cells]
    elapsed = old.t[cells] - old.t[old.first][old.owner[cells]]
    with np.errstate(all="ignore"):
        into = np.where(elapsed > 0, elapsed * np.expm1(shares * np.log1p(width / elapsed)), shares * width)
    t[new] = old.t[cells] + into
    return bare(firsts[np.searchsorted(stretches, old.starts)], t)


def _tapered(pieces: Array, may_join: Array) -> Array:
    """Between equal cells, errors partly cancel in the jump that shows them.

    So a sudden change of width would reveal the next cell's error, and that one's the next, one in each round.
    """
    for _ in range(_TAPERED_CELLS):
        passed = np.minimum(pieces / _TAPER, _TAPER**_TAPERED_CELLS)
        pieces = np.maximum.reduce([pieces, np.roll(passed, 1) * may_join, np.roll(passed * may_join, -1)])
    return pieces


def _graded(mesh: Hermite, old: Trajectories, excess: Array) -> Hermite:
    """With further halvings of first cells whose error falls too slowly."""
    needed = np.log2(np.maximum(excess[old.first], 1))
    is_singular = old.width[old.first] < _SINGULAR_WIDTH * (old.t[old.last] - old.t[old.first])
    grading = np.where(is_singular, ORDER * needed, needed - np.log2(2 * _MOST_PIECES))
    for turn in range(min(int(grading.max()), _MOST_GRADING)):
        cells = mesh.first[grading > turn]
        mesh = _inserted(mesh, cells, (mesh.t[cells] + mesh.t[cells + 1]) / 2)
    return mesh


def with_nodes(mesh: Hermite, players: Array, times: Array, fixed: Array) -> Hermite:
    """At these players' times. A node that is near moves to the nearest, unless it is at a `fixed` time.

    For the other times, nodes are put in.
    """
    cells = mesh.first[players]
    stop = mesh.last[players]
    while (stop > cells + 1).any():  # bisection
        middle = (cells + stop) // 2
        is_before = mesh.t[middle] < times
        cells = np.where(is_before, middle, cells)
        stop = np.where(is_before, stop, middle)
    order = np.lexsort([times, cells])
    is_distinct = (np.diff(cells[order], prepend=-1) > 0) | (np.diff(times[order], prepend=np.nan) > 0)
    junctions = Junctions(cells, times).take(order[is_distinct])
    nodes = junctions.nearest_nodes(mesh.t)
    room = np.minimum(mesh.width[nodes - 1], mesh.width[nodes])
    distances = np.abs(junctions.times - mesh.t[nodes])
    is_moved = junctions.are_nearest(mesh.t) & (distances < _MOST_SHIFT * room) & ~np.isin(mesh.t[nodes], fixed)
    t = mesh.t.copy()
    t[nodes[is_moved]] = junctions.times[is_moved]
    return _inserted(bare(mesh.starts, t), *junctions.take(~is_moved & (distances > 0)))


def _inserted(mesh: Hermite, cells: Array, times: Array) -> Hermite:
    """With a further node in each of these rising cells."""
    return bare(mesh.starts + np.searchsorted(cells, mesh.starts), np.insert(mesh.t, cells + 1, times))
