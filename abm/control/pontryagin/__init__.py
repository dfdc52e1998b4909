"""Smooth best responses from Pontryagin's equations, by shooting and collocation in SciPy."""
