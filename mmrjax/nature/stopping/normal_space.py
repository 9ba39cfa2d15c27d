"""The problem of a trial with several looks at normal outcomes."""

import dataclasses

from mmrjax.games.base import AbstractGame
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.normal.space import NormalSpace, normal_problem
from mmrjax.nature.problem import Problem
from mmrjax.nature.stopping.normal_worst import worst_effect


class EffectSearch(AbstractNature[Problem[NormalSpace]]):
    """`worst_effect`, as a search that a solver can call."""

    model: NormalLooks

    def worst(self, game: Problem[NormalSpace], rule: object, memory: None) -> Worst:
        found = worst_effect(self.model, rule)
        return Worst(found.states, found.upper, None)


def normal_looks_problem(model: NormalLooks, game: AbstractGame) -> Problem[NormalSpace]:
    """Its states and the form of its rules are those of the last look's normal estimates."""
    last = normal_problem(model.last, game)
    # The states that matter are as large as the first look's standard error.
    largest_loss = last.loss_range / model.information[0] ** 0.5
    return dataclasses.replace(
        last,
        space=NormalSpace(model),
        nature=EffectSearch(model),
        loss_range=float(largest_loss + model.unit_cost * model.most_units),
    )
