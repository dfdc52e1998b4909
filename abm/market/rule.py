"""What the price update rules share: how a run opens, and when it is over."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.control.horizon import controls_unbounded
from abm.control.price import PricePath
from abm.control.problem import Problem
from abm.market import mesh
from abm.market.first_mesh import first_mesh
from abm.market.iterate import Iterate
from abm.market.status import Status, Verdict
from abm.market.trouble import bounds_account, branch_account, horizon_account, mesh_account
from abm.scenario.schema import MarketSettings

# Announces a problem's price, and has the players answer it to a tolerance. May raise `PlayerFailure`.
Announce = Callable[[Problem, float], Iterate]

_FINEST = 1e-12  # rounding error defeats a smaller tolerance
_ACCOUNTS = bounds_account, horizon_account, branch_account, mesh_account
CROWD = 1000  # players, beyond which it pays to avoid work on all of them
_PATIENCE = 5  # updates that may leave an imbalance unmoved


class Rule(ABC):
    default_limit: int
    player_share: float  # of the tolerance, that a player's own error may be at first
    mesh_share: float  # and that the spline may miss between its nodes

    def __init__(self, settings: MarketSettings, announce: Announce) -> None:
        self.settings, self.announce, self.tolerance = settings, announce, settings.tolerance
        self.adaptive = settings.intervals is None
        self.player_tolerance = settings.tolerance * self.player_share
        self.gaps: list[float] = []  # at each iteration, the largest imbalance at a node
        self.last_gaps: list[float] = []  # and the imbalance at T

    def prepare(self, problem: Problem) -> Problem:
        """The first problem to announce."""
        if self.adaptive:
            problem = replace(problem, price=first_mesh(problem))
        if controls_unbounded(problem):
            return replace(problem, unbounded=True, grace=2.0**-30 * (problem.horizon - problem.price.nodes[0]))
        return problem

    def open(self, problem: Problem) -> Iterate:
        """The players' answer to the initial price."""
        return self.announce(problem, self.player_tolerance)

    @abstractmethod
    def update(self, now: Iterate) -> Iterate:
        """Move the price once, and return the players' answer. May raise `Stop` or `PlayerFailure`."""

    @abstractmethod
    def converged(self, now: Iterate) -> bool: ...

    @abstractmethod
    def trouble(self, now: Iterate) -> Verdict | None:
        """Why more updates would not help, if they would not."""

    @abstractmethod
    def advice(self) -> str:
        """What to try, when nothing more specific is known."""

    def truncation_error(self, now: Iterate) -> float:
        """The error that a singular horizon's grace leaves."""
        return now.problem.grace / (now.problem.horizon - now.problem.end) if now.problem.grace else 0.0

    def judge(self, now: Iterate, iteration: int) -> Verdict:
        """Whether to go on. Call it once for each iterate."""
        nodes, settings = now.at_nodes, self.settings
        if not np.isfinite(nodes.imbalance).all():
            return Verdict(Status.DIVERGED, "The imbalance is not finite. " + self.advice())
        self.gaps.append(nodes.worst)
        self.last_gaps.append(abs(nodes.uncleared[-1]))
        if settings.iterations is not None:
            if iteration < settings.iterations:
                return Verdict(Status.RUNNING)
            return Verdict(Status.STOPPED, horizon_account(now, self.tolerance))
        if self.converged(now):
            return Verdict(Status.CONVERGED)
        if verdict := self.trouble(now):
            return verdict
        if iteration >= (settings.max_iterations or self.default_limit):
            falling = self.gaps[-1] < min(self.gaps[:-1]) and self.gaps[-1] < 0.7 * self.gaps[iteration // 2]
            hope = "The imbalance is still falling: raise `max_iterations`."
            return Verdict(Status.MAX_ITERATIONS, hope if falling else self.account(now))
        return Verdict(Status.RUNNING)

    def cleared(self, now: Iterate, margin: float = 1.0) -> bool:
        """Whether the imbalance is within tolerance wherever the mesh is meant to make it so."""
        if now.at_nodes.worst > self.tolerance:
            return False
        return not self.adaptive or now.between.worst <= margin * self.tolerance

    def account(self, now: Iterate) -> str:
        """The most specific reason that can be given for an imbalance, and what to do about it."""
        accounts = (explain(now, self.tolerance) for explain in _ACCOUNTS)
        return next(filter(None, accounts), self.advice())

    def stuck(self, now: Iterate, at_horizon: bool = True) -> Verdict | None:
        """Stop early where the price has no hold on the imbalance, and a few updates have not helped."""
        if len(self.gaps) <= _PATIENCE:
            return None
        account = ""
        if self.gaps[-1] > 0.9 * self.gaps[-1 - _PATIENCE]:
            account = bounds_account(now, self.tolerance)
        if at_horizon and self.last_gaps[-1] > 0.5 * self.last_gaps[-1 - _PATIENCE]:
            account = account or horizon_account(now, self.tolerance)
        return Verdict(Status.STALLED, account) if account else None

    def sharpen(self, now: Iterate, goal: float) -> None:
        """Ask more of the mesh and of the players, in an economy that amplifies their errors."""
        errors = now.errors
        if errors["players"] > 0.15 * goal and now.plans.error.max() <= self.player_tolerance:
            self.player_tolerance *= np.clip(0.08 * goal / errors["players"], 0.03, 0.5)
        if self.adaptive and errors["echo"] > 0.2 * goal and errors["mesh"] < 3 * self.mesh_share * goal:
            self.mesh_share *= np.clip(0.1 * goal / errors["echo"], 0.03, 0.5)
        self.mesh_share = max(self.mesh_share, _FINEST / self.tolerance)
        self.player_tolerance = max(_FINEST, min(self.player_tolerance, self.mesh_share * self.tolerance))

    def refined(self, now: Iterate, goal: float) -> PricePath:
        """The price, on a mesh as fine as the progress so far can use."""
        if not self.adaptive or (gap := now.at_nodes.gap) > 0.3:
            return now.price
        noise = float(now.weight @ now.plans.error)
        allowed = max(self.mesh_share * goal, noise, min(0.05 * gap, 10 * gap**2))
        if len(now.weight) > CROWD and gap > goal:  # everybody is read before the run ends
            price = mesh.refine(now.price, now.sketch.read, allowed)
            if len(price.nodes) <= 1.3 * len(now.price.nodes):  # more may be for corners that the crowd smooths out
                return price
        return mesh.refine(now.price, now.read, allowed)
