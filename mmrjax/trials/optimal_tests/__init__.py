"""The most powerful exact test of two proportions."""
