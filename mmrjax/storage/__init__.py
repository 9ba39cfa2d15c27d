"""Atomic writes, and versioned archives of arrays."""
