"""How the price path moves, on which mesh, and when to stop."""
