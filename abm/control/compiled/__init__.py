"""The compiled engine: Newton's method for blocks of players at once, in Numba."""

from abm.control.compiled.engine import CompiledEngine

__all__ = ["CompiledEngine"]
