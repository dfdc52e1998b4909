"""Tests of a solution that share only the formulas with the solvers."""
