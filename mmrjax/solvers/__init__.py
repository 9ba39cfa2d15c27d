"""The solver contract, the loop, the solution, and a file per algorithm."""
