"""A test of two proportions against nature: its null, its game and the proof of its size."""
