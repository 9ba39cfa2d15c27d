"""Among the stopping rules whose worst case is within a cap, a plain one with the least average.

The worst case settles a rule only at samples that the least favourable prior reaches, and a mixture
of best replies does odd things elsewhere. So the average loss under Jeffreys's prior is a second
aim, as in Hodges and Lehmann (1952).
"""

import numpy as np

from mmrjax.nature.problem import Problem
from mmrjax.solvers.stopping.aims import Aim, Task, diffuse_losses
from mmrjax.solvers.stopping.mixed_tables import mixed_tables
from mmrjax.solvers.stopping.plain_tables import Plain, plain_tables
from mmrjax.solvers.stopping.programs import Terms

# Of the room between a known rule's worst case and the cap, this share is kept for the states that
# are not listed.
_MARGIN_SHARE = 1 / 2
# The least average is found to within this share of the cap.
_TOLERANCE = 1e-3
# Passing the cap by the whole room costs this much average loss, as a share of the cap.
_PENALTY = 0.1
# A higher price than this for the excess would swamp the average in rounding.
_HIGHEST_PRICE = 1e6


def least_average_tables(
    problem: Problem, states: np.ndarray, known: float, cap: float, deadline: float
) -> Plain | None:
    """Some rule is `known` to have that worst case, in about these `states`. None if none is found.

    The rule is monotone, unless no monotone one was found within the cap.
    """
    room = (cap - known) / cap
    margin = _MARGIN_SHARE * room
    terms = Terms(price=min(_PENALTY / room, _HIGHEST_PRICE), least=0)
    aim = Aim(problem, cap / (1 + margin), margin, terms, states)
    task = Task([aim], diffuse_losses(problem) / cap, deadline)
    mixed = mixed_tables(task, np.asarray(problem.start), _TOLERANCE)
    if mixed is None:
        return None
    plain = plain_tables(task, mixed.rule, range(len(task.policy.samples.looks)))
    if plain is None and mixed.attacks[0].is_met:
        return Plain(mixed.rule, mixed.attacks)
    return plain
