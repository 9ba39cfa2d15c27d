"""Choosing among stopping rules. These files only propose rules and priors, so no bound rests on
them."""
