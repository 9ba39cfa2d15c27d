"""Minimax-regret treatment choice in JAX."""
