"""The plans of a batch of players, with their errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.control.problem import Problem
from abm.control.trajectories import Array, Hermite, join


class Answer(NamedTuple):
    """Curves of one kind. By player: relative errors, infinite if unsolved, and the part that lasts along a path."""

    paths: Any
    error: Array
    drift: Array

    @classmethod
    def latest(cls, rounds: Sequence[tuple[Array, "Answer"]]) -> "Answer":
        """Each player's last. A round has the players who took part in it, and the first has all."""
        if len(rounds) == 1:
            return rounds[0][1]
        is_later = np.zeros(len(rounds[0][0]), dtype=bool)
        whose = []
        answers = []
        for players, answer in reversed(rounds):
            rows = np.flatnonzero(~is_later[players])
            whose.append(players[rows])
            answers.append(answer.take(rows))
            is_later[players] = True
        return joined(answers).take(np.argsort(np.concatenate(whose)))

    def take(self, players: Array) -> "Answer":
        return Answer(self.paths.take(players), self.error[players], self.drift[players])

    def put(self, players: Array, others: "Answer") -> "Answer":
        """These answers, with those of `players` (in rising order) replaced."""
        error, drift = self.error.copy(), self.drift.copy()
        error[players], drift[players] = others.error, others.drift
        return Answer(self.paths.put(players, others.paths), error, drift)


class Group(NamedTuple):
    """An answer, and the rising numbers of the players whose it is."""

    players: Array
    answer: Answer


def joined(answers: Sequence[Answer]) -> Answer:
    paths, *columns = zip(*answers)
    return answers[0] if len(answers) == 1 else Answer(join(paths), *map(np.concatenate, columns))


def unsolved(problem: Problem) -> Answer:
    """Paths that are NaN throughout."""
    count = len(problem)
    times = np.column_stack([problem.start, np.full(count, problem.horizon)]).ravel()
    paths = Hermite(2 * np.arange(count + 1), times, np.full((2 * count, len(problem.variables.states)), np.nan))
    return Answer(paths, np.full(count, np.inf), np.full(count, np.inf))
