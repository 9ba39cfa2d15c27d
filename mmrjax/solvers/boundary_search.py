"""The default solver for a trial with several looks at normal outcomes."""

from typing import ClassVar, Self

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import host_looks
from mmrjax.nature.normal.space import NormalSpace
from mmrjax.nature.problem import Problem
from mmrjax.nature.stopping.normal_space import normal_looks_problem
from mmrjax.solvers.base import AbstractSolver, Aim, Step


class BoundarySearch(AbstractSolver[bool, Problem[NormalSpace]]):
    """Finds boundaries and a prior in one step, and proves both bounds for all means.

    The state says whether the step has been taken.
    """

    on_host: ClassVar[bool] = True
    terminated_status: ClassVar[str] = "approximate"

    def init(self, game: Problem[NormalSpace]) -> bool:
        return False

    def step(
        self, game: Problem[NormalSpace], state: bool, n: object, aim: Aim | None = None
    ) -> tuple[bool, Step]:
        # This loads HiGHS and much of SciPy, which a run of any other solver should not wait for.
        from mmrjax.solvers.stopping.boundaries import minimax_boundaries

        assert game.game is not None
        model = _model_of(game.game)
        boundaries, effects, weights, risk = minimax_boundaries(model, (aim or Aim()).deadline)
        rule = game.as_rule(model.rule(boundaries))
        worst, upper, _ = game.nature.worst(game, rule, None)
        # The worst state is listed with no weight, so that the final check looks at it too.
        states = np.concatenate([model.states(effects), worst])
        return True, Step(risk, upper, rule, (states, np.append(weights, np.zeros(len(worst)))))

    def terminate(self, game: Problem[NormalSpace], state: bool) -> bool:
        return state

    def make_problem(
        self, game: AbstractGame, grid: int | None
    ) -> tuple[Self, Problem[NormalSpace]]:
        return self, normal_looks_problem(_model_of(game), game)

    def step_limit(self, game: Problem[NormalSpace], asked: int | None) -> int:
        return 2  # One more than it takes, so that its end is not put down to this limit.

    def peak_floats(self, game: Problem[NormalSpace]) -> int:
        return 0  # It holds nothing that grows with the sizes.


def _model_of(game: AbstractGame) -> NormalLooks:
    model = host_looks(game, "solve")
    assert isinstance(model, NormalLooks)
    return model
