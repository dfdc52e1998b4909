"""Best responses with bounds, constraints and kinks: Radau collocation and a primal-dual interior-point method.

Read `loop.py` first. It runs the same iteration for players alone and for players together with their market.
"""
