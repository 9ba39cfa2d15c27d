"""How the policymaker chooses among actions that are equally good."""

import functools
import operator

from mmrjax.games.symmetry import Group
from mmrjax.numerics.arrays import across, namespace
from mmrjax.rules.policies.rule_sets import AbstractRuleSet, Marks
from mmrjax.rules.samples import Samples


def with_images(
    actions: Marks, samples: Samples, policy: AbstractRuleSet, group: Group, choices: int
) -> Marks:
    """A set of actions joined with its images, which is exactly symmetric however rounding fell.

    Nature's search over part of the grid relies on that.
    """
    images = (
        symmetry.of_rule(actions, samples, policy.relabelled(symmetry.choices(choices)))
        for symmetry in group
    )
    return functools.reduce(operator.or_, images, actions)


def by_evidence(best: Marks, evidence: Marks) -> Marks:
    """Those of the `best` actions that the evidence favours too; all of them if it favours none."""
    xp = namespace(best, evidence)
    favoured = best & evidence
    return xp.where(across(xp.logical_or, favoured), favoured, best)


def first(best: Marks) -> Marks:
    """At each sample, only the first of the `best` actions."""
    return best & (best.cumsum(0) == 1)


def last(best: Marks) -> Marks:
    return first(best[::-1])[::-1]
