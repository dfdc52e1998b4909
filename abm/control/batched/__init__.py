"""The compiled engine: Newton's method for blocks of players at once, in Numba."""
