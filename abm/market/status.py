"""How a run ended."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Where a run stands. It compares equal to its lower-case name."""

    RUNNING = "running"
    CONVERGED = "converged"
    STOPPED = "stopped"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    FAILED = "failed"
    INTERRUPTED = "interrupted"

    @property
    def ok(self) -> bool:
        """Whether the run did what it was asked: it converged, or made its fixed number of updates."""
        return self in (Status.CONVERGED, Status.STOPPED)


class Verdict(NamedTuple):
    status: Status
    reason: str = ""
    is_explained: bool = True  # whether the reason is a cause in the economy, which another method would meet too


class Stop(Exception):
    """No further update is possible."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict
