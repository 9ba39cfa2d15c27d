"""A solution for a rule and a prior that were found outside a run."""

import dataclasses
from typing import ClassVar

import numpy as np
from jaxtyping import PyTree

from mmrjax.games.base import AbstractGame
from mmrjax.nature.problem import Problem
from mmrjax.runs.runners import runner_for
from mmrjax.runs.settings import Settings, Task
from mmrjax.runs.solution import Solution
from mmrjax.solvers.base import AbstractSolver, Step


class _Given(AbstractSolver[None, Problem]):
    """Its one step finds what it was given."""

    found: Step
    on_host: ClassVar[bool] = True

    def init(self, game: Problem) -> None:
        return None

    def step(self, game: Problem, state: None, n: object) -> tuple[None, Step]:
        return None, self.found


def checked_pair(game: AbstractGame, problem: PyTree, found: Step, **labels: str) -> Solution:
    """`found` goes through the final check, as any solver's answer does.

    `labels` are the solution's `solver` and `status`.
    """
    runner = runner_for(Task(game, _Given(found), problem, max_steps=1), Settings(progress=False))
    runner.advance(1, np.inf)
    solution = runner.solution("max_steps")
    if solution.status == "unsound":
        labels["status"] = solution.status
    return dataclasses.replace(solution, **labels)
