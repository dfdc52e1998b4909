"""From formulas to the Hamiltonian and its derivatives."""
