"""What the package raises and warns."""


class ScenarioError(ValueError):
    """Bad input. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A run ended without what it was asked for. The result's message says why."""
