"""Deciding a trial, evaluating a rule, and planning the next trial."""
