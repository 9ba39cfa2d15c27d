"""Trials that may stop early: the game, its two models, and textbook rules for it."""
