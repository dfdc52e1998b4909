"""Who plays: grids, lists, samples, densities and tables."""
