"""The paper's hypotheses, proved or refuted for one scenario."""

from abm.verification.hypotheses.checks import check

__all__ = ["check"]
