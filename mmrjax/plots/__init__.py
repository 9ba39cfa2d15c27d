"""Pictures of solutions and sweeps."""
