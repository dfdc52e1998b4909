"""What the package raises and warns."""

import inspect
import warnings


class ScenarioError(ValueError):
    """Bad input. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A run ended without what it was asked for. The result's message says why."""


def warn(message: str) -> None:
    """Emit a `ConvergenceWarning` from the user's line, however deep in this package or Mesa the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("abm", "mesa"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)
