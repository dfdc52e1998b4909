"""The limit on a run's time."""

import time


class OutOfTime(Exception):
    """A run's `time_limit` has passed."""


class Clock:
    """Counts the time that a model spends working, and not that between its steps."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit
        self.spent = 0.0
        self.since = time.monotonic()
        self.depth = 0

    def __enter__(self) -> float | None:
        """Gives the seconds that are left."""
        if not self.depth:
            self.since = time.monotonic()
        self.depth += 1
        return None if self.limit is None else max(self.limit - self._elapsed(), 1e-3)

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        self.spent = self.spent if self.depth else self._elapsed()

    def check(self) -> None:
        if self.limit is not None and self.depth and self._elapsed() > self.limit:
            raise OutOfTime

    def _elapsed(self) -> float:
        return self.spent + time.monotonic() - self.since
