"""The paths of a batch of players, each on a time mesh of its own, stored end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

Array = np.ndarray


class Coded(NamedTuple):
    """Values that recur: each distinct one once, and a small number in the place of each."""

    distinct: Array
    numbers: Array

    @classmethod
    def of(cls, values: Array) -> "Coded":
        distinct = np.unique(values)
        return cls(distinct, np.searchsorted(distinct, values).astype(np.min_scalar_type(len(distinct))))


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Player n has the nodes `starts[n]:starts[n + 1]`, with times `t` and values `y`.

    Cell j runs from node j to the next. A player's last cell has no length, so cells number as nodes do.
    """

    starts: Array
    meshes: Array | Coded
    y: Array

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def t(self) -> Array:
        meshes = self.meshes
        return meshes.distinct.take(meshes.numbers) if isinstance(meshes, Coded) else meshes

    @property
    def counts(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    @property
    def first(self) -> Array:
        return self.starts[:-1]

    @property
    def last(self) -> Array:
        return self.starts[1:] - 1

    @property
    def owner(self) -> Array:
        """The player of each node."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def following(self) -> Array:
        """The node at which each cell ends."""
        following = np.arange(1, self.starts[-1] + 1)
        following[self.last] -= 1
        return following

    @property
    def width(self) -> Array:
        t = self.t
        width = np.empty(len(t))
        np.subtract(t[1:], t[:-1], out=width[:-1])
        width[self.last] = 0
        return width

    @property
    def final(self) -> Array:
        """Each player's values at the horizon."""
        return self.y[self.last] if self.y.ndim == 2 else self.y[self.last - 1, -1]

    @property
    def finest(self) -> Self:
        """The path with the most nodes."""
        return self.take([self.counts.argmax()])

    def worst(self, values: Array) -> Array:
        """Each player's largest value over its nodes. NaN counts as infinite."""
        worst = np.maximum.reduceat(values, self.first)
        return np.where(np.isnan(worst), np.inf, worst)

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first)

    def nodes_of(self, players: Array) -> Array:
        counts = self.counts[players]
        ends = np.cumsum(counts)
        return np.arange(counts.sum()) + np.repeat(self.starts[players] - ends + counts, counts)

    def take(self, players: Any) -> Self:
        nodes = self.nodes_of(players)
        return type(self)(offsets(self.counts[players]), self.t.take(nodes), self.y.take(nodes, axis=0))

    def put(self, players: Array, others: Self) -> Self:
        """These paths, with those of `players` (in rising order) replaced."""
        if len(players) == len(self):
            return others
        counts = self.counts
        counts[players] = others.counts
        kept = list(map(slice, [0, *self.starts[players + 1].tolist()], [*self.starts[players].tolist(), None]))
        new = list(map(slice, others.first.tolist(), others.starts[1:].tolist()))

        def spliced(ours: Array, theirs: Array) -> Array:
            return np.concatenate([ours[kept[0]], *(x for a, b in zip(new, kept[1:]) for x in (theirs[a], ours[b]))])

        return type(self)(offsets(counts), spliced(self.t, others.t), spliced(self.y, others.y))

    def with_states(self, y: Array) -> Self:
        return replace(self, y=y)

    def packed(self) -> Self:
        """The same in less memory, as the players' meshes have most of their times in common."""
        return replace(self, meshes=Coded.of(self.t))

    def cells_at(self, times: Array) -> Array:
        """For each player (row) and rising time (column), the cell that holds it, or else the nearest."""
        passed = np.searchsorted(times, self.t) + self.owner * (len(times) + 1)
        reached = np.bincount(passed, minlength=len(self) * (len(times) + 1)).cumsum()
        cells = reached.reshape(len(self), -1)[:, :-1] - 1
        return np.clip(cells, self.first[:, None], self.last[:, None] - 1)


class Hermite(Trajectories):
    """The holdings and costates at the nodes. Between them, the cubics with the slopes that the equations give."""

    @np.errstate(all="ignore")
    def stay_within(self, limits: Array) -> Array:
        """Whose holdings keep clear of these rows (low, high), by more than they could bulge between two nodes.

        A parabola bulges by h Δ / 8 over a cell of width h on which its slope changes by Δ. This allows for h Δ.
        """
        width = self.width
        is_clear = np.ones(len(self), dtype=bool)
        for values, (low, high) in zip(self.y.T, limits):
            if np.isfinite(low) or np.isfinite(high):
                slope = (values[self.following] - values) / width
                bulge = np.nan_to_num(np.abs(slope - np.roll(slope, 1))) * np.maximum(width, np.roll(width, 1))
                is_clear &= self.worst(self.worst(bulge)[self.owner] - np.minimum(values - low, high - values)) < 0
        return is_clear

    def halved(self, times: Array) -> "Hermite":
        """Halve each cell the given number of times, with linear guesses at the new nodes."""
        paths = self
        while (cells := np.flatnonzero(times > 0)).size:
            repeats = 1 + (times > 0)
            t, y = np.repeat(paths.t, repeats), np.repeat(paths.y, repeats, axis=0)
            new = cells + np.arange(1, len(cells) + 1)
            t[new], y[new] = (t[new] + t[new + 1]) / 2, (y[new] + y[new + 1]) / 2
            paths = Hermite(paths.starts + np.searchsorted(cells, paths.starts), t, y)
            times = np.repeat(times - 1, repeats)
        return paths

    def including(self, times: Array) -> "Hermite":
        """Add the rising `times` to each mesh that spans them, with linear guesses there."""
        own, ends = self.t, self.following
        after = np.searchsorted(times, own, side="right")
        added = np.maximum(np.searchsorted(times, own[ends]) - after, 0)  # inside each cell
        if not added.any():
            return self
        cells, before = np.repeat(np.arange(len(added)), added), offsets(added)
        count = np.arange(len(cells))
        t, begin = times[count + (after - before[:-1])[cells]], own[cells]
        y = self.y.take(cells, axis=0)
        y += (self.y.take(cells + 1, axis=0) - y) * ((t - begin) / (own[cells + 1] - begin))[:, None]
        order = np.empty(len(added) + len(cells), dtype=int)
        order[np.arange(len(added)) + before[:-1]] = np.arange(len(added))
        order[cells + count + 1] = count + len(added)
        return Hermite(
            self.starts + before[self.starts], np.append(own, t)[order], np.vstack([self.y, y]).take(order, 0)
        )


def offsets(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)])


Kind = TypeVar("Kind", bound=Trajectories)


def join(batches: Sequence[Kind]) -> Kind:
    return type(batches[0])(
        offsets(np.concatenate([paths.counts for paths in batches])),
        np.concatenate([paths.t for paths in batches]),
        np.concatenate([paths.y for paths in batches]),
    )
