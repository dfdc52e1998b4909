"""Least squares over equilibria, which are known only to the solver's tolerance, and at some points not at all."""

import numpy as np
from scipy.optimize import least_squares

from abm.experiments.calibration.targets import Targeted
from abm.experiments.trials import Array, Trial

MOST_STEPS = 60
_CLEARLY = 1e-3  # A point that is tried in passing becomes the best only if it lowers the cost by this share.


class Search:
    """A descent from the scenario's own values. If it misses a target, a look over the ranges may start another."""

    def __init__(self, trials: Targeted) -> None:
        self.trials = trials
        self.tolerance = trials.base.market.tolerance
        self.ending = ""  # why the search did not settle, if it did not
        self.slopes = np.zeros((len(trials.targets), len(trials.names)))  # of the errors, at the best point
        self._known_slopes: dict[bytes, Array] = {}

    def run(self) -> None:
        trials = self.trials
        points = trials.first_points()
        try:
            while points and trials.best is None:
                trials.solve(points.pop(0))
            if trials.best is None:
                return
            self._descend(trials.best)
            if self.missed(trials.best).any() and (promising := self._look_over(points, trials.best)):
                self._descend(promising)
            self.slopes = self._slopes(trials.best)
        except KeyboardInterrupt:
            self.ending = "It was interrupted."

    def missed(self, trial: Trial) -> Array:
        """For each target, whether its error is more than the solver's could explain: 1e-4 by default."""
        return abs(self.trials.errors(trial.got)) > self.tolerance ** (2 / 3)

    def _look_over(self, points: list[Array], best: Trial) -> Trial | None:
        """The best of these trials that is better than `best`, or errs on the other side of the targets."""

        def is_promising(trial: Trial) -> bool:
            is_across = self.trials.errors(trial.got) @ self.trials.errors(best.got) < 0
            return bool(is_across or trial.cost < (1 - _CLEARLY) * best.cost)

        found = filter(None, (self.trials.solve(point, _CLEARLY) for point in points))
        return min(filter(is_promising, found), key=lambda trial: trial.cost, default=None)

    def _descend(self, latest: Trial) -> None:
        """SciPy sees each point plus 1, since it takes the first trust region from the size of the start."""
        trials = self.trials
        start = latest
        before = trials.best
        earlier_failures = len(trials.failures)

        def errors(x: Array) -> Array:
            nonlocal latest
            trial = start if np.allclose(x - 1, start.point, 0, 1e-9) else trials.solve(x - 1)
            if trial is None:
                return np.full(len(trials.targets), np.inf)  # SciPy then takes a shorter step.
            latest = trial
            off = trials.errors(trial.got)
            return off * (abs(off).max() > self.tolerance)  # Nothing closer could be told apart.

        stops = {"ftol": self.tolerance, "xtol": self.tolerance / 100, "gtol": 1e-15, "max_nfev": MOST_STEPS}
        with np.errstate(divide="ignore", invalid="ignore"):  # SciPy's step, if a parameter moves nothing
            found = least_squares(errors, start.point + 1, lambda _: self._slopes(latest), (1, 2), **stops)
        best = trials.best
        if best is None or (best is before and before is not start):
            return  # The earlier descent stands.
        is_hemmed_in = trials.failed_beside(best, earlier_failures)
        if not self.missed(best).any() or (found.success and not is_hemmed_in):
            self.ending = ""
        elif is_hemmed_in:
            self.ending = "A better fit may lie among the trials that failed beside it."
        else:
            self.ending = f"It did not settle in {MOST_STEPS} steps."

    def _slopes(self, trial: Trial) -> Array:
        key = trial.point.tobytes()
        if key not in self._known_slopes:
            self._known_slopes[key] = np.column_stack([self._slope(trial, n) for n in range(len(trial.point))])
        return self._known_slopes[key]

    def _slope(self, trial: Trial, n: int) -> Array:
        """By a difference over sqrt(tolerance) of the value, which balances the solver's error against curvature.

        The step grows until some target moves by more than that error. If none ever does, the slope is 0.
        """
        trials = self.trials
        here = trial.point[n]
        size = max(abs(here + trials.low[n] / (trials.high[n] - trials.low[n])), 0.01)
        noise = 10 * self.tolerance * (abs(trial.got) + np.minimum(trials.scale, 1))
        shortest = min(self.tolerance**0.5 * size, 0.1)
        inwards = 1 if here < 0.5 else -1
        for length in (shortest, shortest**0.5 / 2, 0.5):
            for step in (inwards * length, -inwards * length):
                point = trial.point.copy()
                point[n] = np.clip(here + step, 0, 1)
                if abs(point[n] - here) < length / 10 or not (other := trials.solve(point, _CLEARLY)):
                    continue
                if (abs(other.got - trial.got) > noise).any():
                    return (other.got - trial.got) / trials.scale / (point[n] - here)
        return np.zeros(len(trial.got))
