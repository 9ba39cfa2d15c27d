"""What keeps a game from being solved by an index rule, so that its rule must be a table."""

import enum

from mmrjax.games.parts import Parts

# Beyond this many units, a count's cell is too narrow beside the rounding of a score.
MAX_SIZE = 10**10


class Obstacle(enum.Enum):
    """Each has its `cause` in words, and the `remedy` that would do away with it."""

    CODE = "a game defined by code", "Leave that out"
    UNSEEN = "outcomes that are not all observed", "Leave out `observed`, or use --drop-missing"
    VALUES = "`values`", "Leave them out, as costs alone need no table"
    CAUTION = "caution among three or more choices", "Leave out the caution, or compare two choices"
    RANDOM = (
        "random assignment",
        "Leave out the probabilities, as a guarantee for the sizes seen holds too",
    )
    POLICY = "a policy", "Leave out the policy or the share bounds"
    LINKED_MEANS = (
        "a `where` that compares means",
        "Leave it out, or bound single means, as in 'mu1 <= 0.05'",
    )
    SIZE = f"over {MAX_SIZE:.0e} units in an arm", "Leave that out"

    def __init__(self, cause: str, remedy: str) -> None:
        self.cause = cause
        self.remedy = remedy


def obstacle(parts: Parts | None) -> Obstacle | None:
    """The first reason why the game needs a table; None if it needs none."""
    if parts is None or not parts.is_provable:
        return Obstacle.CODE
    payoff = parts.payoff.linear
    assert payoff is not None
    if payoff.scenarios:
        return Obstacle.UNSEEN
    if payoff.costs is None:
        return Obstacle.VALUES
    if payoff.caution is not None and payoff.choices > 2:
        return Obstacle.CAUTION
    if not parts.has_fixed_sizes:
        return Obstacle.RANDOM
    if parts.restricted:
        return Obstacle.POLICY
    if parts.states.region.box is None:
        return Obstacle.LINKED_MEANS
    if max(parts.design.counts) - 1 > MAX_SIZE:
        return Obstacle.SIZE
    return None
