"""Running a solver: the loop, its limits, the check of its bounds, and the solution."""
