"""Comparisons, sweeps and batch jobs."""
