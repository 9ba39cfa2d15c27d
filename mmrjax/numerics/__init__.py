"""Binomial bases, contractions and error bounds."""
