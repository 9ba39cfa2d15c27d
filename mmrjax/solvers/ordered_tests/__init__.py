"""The search for an ordering of the samples, which gives tests that do not randomise."""
