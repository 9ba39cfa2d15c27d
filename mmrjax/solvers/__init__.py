"""The solver contract, and the algorithms."""
