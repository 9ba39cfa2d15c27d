"""Bounds for score rules at any size: the worst case from above, and priors from below.

The lemmas that these files cite are those of "Large trials" in docs/proofs.md. Constants that
set a step, a stride or a limit on work decide how tight a bound is, and never whether it is true.
"""
