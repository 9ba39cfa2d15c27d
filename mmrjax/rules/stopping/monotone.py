"""Monotone tables: a choice does not get less likely as the results move in its favour."""

import numpy as np
from jaxtyping import Bool, Float, Int

Directions = Int[np.ndarray, "choices arms"]
"""1 where an arm's successes speak for a choice, -1 where against it, and 0 if neither is known."""
OneChoice = Float[np.ndarray, "*counts"]
Mixture = Float[np.ndarray, "choices+1 *counts"]


def highest_behind(values: OneChoice, direction: Int[np.ndarray, " arms"]) -> OneChoice:
    """At each sample, the highest of `values` at the samples that favour the choice no more."""
    for arm, sign in enumerate(direction):
        if sign > 0:
            values = np.maximum.accumulate(values, arm)
        elif sign < 0:
            values = np.flip(np.maximum.accumulate(np.flip(values, arm), arm), arm)
    return values


def lowest_ahead(values: OneChoice, direction: Int[np.ndarray, " arms"]) -> OneChoice:
    """At each sample, the lowest of `values` at the samples that favour the choice no less."""
    return -highest_behind(-values, -direction)


def falls(mixture: Mixture, directions: Directions) -> OneChoice:
    """At each sample, the most that any choice's probability falls on a way through it."""
    spans = [
        highest_behind(shares, direction) - lowest_ahead(shares, direction)
        for shares, direction in zip(mixture, directions)
    ]
    return np.max(spans, axis=0)


def filled_in(
    mixture: Mixture, is_known: Bool[np.ndarray, "*counts"], directions: Directions, is_last: bool
) -> Mixture:
    """`mixture`, with the samples that are not known moved into line with those that are."""
    stops = []
    for shares, direction in zip(mixture, directions):
        least = highest_behind(np.where(is_known, shares, 0), direction)
        most = lowest_ahead(np.where(is_known, shares, 1), direction)
        stops.append(np.minimum(np.maximum(shares, least), most))
    stopping = np.sum(stops, axis=0)
    going_on = np.zeros(stopping.shape) if is_last else np.maximum(1 - stopping, 0)
    filled = np.array([*stops, going_on])
    # With two choices and a monotone rule these sum to 1. Otherwise they may need scaling.
    total = filled.sum(0)
    stays = is_known | (total == 0)
    return np.where(stays, mixture, filled / np.where(stays, 1, total))
