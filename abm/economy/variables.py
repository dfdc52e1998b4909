"""The names and numbers of an economy's holdings, controls and announced paths. Every size comes from here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variables:
    """Users' names, in the order of every array.

    With capital, the holdings begin with a and k, and the controls with c and i. With one asset they begin with a
    and with c, and p is a given 1 that no formula uses.
    """

    holdings: tuple[str, ...] = ("a", "k")
    controls: tuple[str, ...] = ("c", "i")
    means: tuple[str, ...] = ()
    prices: tuple[str, ...] = ()  # those besides p
    series: tuple[str, ...] = ()
    has_capital: bool = True

    @property
    def held(self) -> tuple[str, ...]:
        """What a plan consists of."""
        return *self.holdings, *self.controls

    @property
    def costates(self) -> tuple[str, ...]:
        return tuple(f"q_{name}" for name in self.holdings)

    @property
    def states(self) -> tuple[str, ...]:
        """The unknowns of Pontryagin's equations."""
        return *self.holdings, *self.costates

    @property
    def markets(self) -> tuple[str, ...]:
        """The announced paths that have an equation: the Market sums one formula for each."""
        return "p", *self.means, *self.prices

    @property
    def announced(self) -> tuple[str, ...]:
        """All that a player takes as given."""
        return *self.markets, *self.series

    @property
    def is_papers(self) -> bool:
        """Whether the holdings are just a and k, and the controls just c and i."""
        return self.has_capital and len(self.holdings) == len(self.controls) == 2
