"""The limit on a run's time."""

import time


class OutOfTime(Exception):
    """A run's `time_limit` has passed."""


class Clock:
    """Counts the time that a model spends working, and not that between its steps."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit, self.spent, self.since, self.depth = limit, 0.0, time.monotonic(), 0

    def __enter__(self) -> float | None:
        """Gives the seconds that are left."""
        self.since, self.depth = self.since if self.depth else time.monotonic(), self.depth + 1
        return None if self.limit is None else max(self.limit - self._elapsed(), 1e-3)

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        self.spent = self.spent if self.depth else self._elapsed()

    def check(self) -> None:
        if self.limit is not None and self.depth and self._elapsed() > self.limit:
            raise OutOfTime

    def _elapsed(self) -> float:
        return self.spent + time.monotonic() - self.since
