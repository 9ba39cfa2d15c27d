"""Bounds for score rules at any size: the worst case from above, and priors from below."""
