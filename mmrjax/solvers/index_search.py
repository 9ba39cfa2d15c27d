"""The index search: a solver for trials of any size, whose rule is never written out."""

from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.large_trials import LargeTrial, large_trial
from mmrjax.games.obstacles import obstacle
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import AbstractSpace
from mmrjax.solvers.base import AbstractSolver, Aim, Step, StepInterrupted
from mmrjax.solvers.normal_search import NormalSearch

if TYPE_CHECKING:
    from mmrjax.solvers.index.search import Found

AnyProblem = Problem[AbstractSpace]


class IndexSearch(AbstractSolver[bool, AnyProblem]):
    """The default solver for a trial too large for a table. It serves at any size.

    An index rule gives each arm a score from its own successes, and chooses the highest. The search
    finds a prior with a few states, tunes such a rule to it, and proves both bounds for all allowed
    means, whatever `grid` is given. That is one step, and the state says whether it has been taken.

    The rule is close to minimax but not exactly so, and the status is then `"approximate"`. With
    two arms of 100 units or more, the bounds are within 1% of each other. The game needs fixed
    sizes and no policy. It may have a status quo, costs, a range for each mean, and caution between
    two choices.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((20_000, 20_000)), mj.IndexSearch())
        >>> solution.solver, solution.upper < 1.01 * solution.lower
        ('index-rule', True)
    """

    on_host: ClassVar[bool] = True
    name_in_solutions: ClassVar[str | None] = "index-rule"
    terminated_status: ClassVar[str] = "approximate"

    def init(self, game: AnyProblem) -> bool:
        return False

    def step(
        self, game: AnyProblem, state: bool, n: object, aim: Aim | None = None
    ) -> tuple[bool, Step]:
        if game.game is None or game.grid is not None:
            raise InputError("IndexSearch needs a problem over all means, such as pose(game).")
        found = self.search(index_trial(game.game), aim or Aim())
        # The worst state is listed with no weight, so that the final check looks at it too.
        states = game.locate(np.concatenate([found.prior.means, found.worst]))
        weights = np.concatenate([found.prior.weights, np.zeros(len(found.worst))])
        step = Step(found.prior.risk, found.upper, game.as_rule(found.rule), (states, weights))
        if found.interrupted:
            raise StepInterrupted(state, step)
        return True, step

    def search(self, trial: LargeTrial, aim: Aim) -> "Found":
        # The search loads much of SciPy, which a run of any other solver should not wait for.
        from mmrjax.solvers.index.search import best_index_rule

        return best_index_rule(trial, aim)

    def terminate(self, game: AnyProblem, state: bool) -> bool:
        return state

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, AnyProblem]:
        from mmrjax.nature.large.space import large_problem

        if game.normal_model() is not None:  # Its rules are index rules too, with their own search.
            return cast(tuple[Self, AnyProblem], NormalSearch().make_problem(game, grid))
        return self, large_problem(index_trial(game), game)

    def step_limit(self, game: AnyProblem, asked: int | None) -> int:
        # One more than it takes, so that an interrupted step is not put down to this limit.
        return 2

    def peak_floats(self, game: AnyProblem) -> int:
        return 0  # It holds nothing that grows with the samples.


def index_trial(game: AbstractGame) -> LargeTrial:
    if game.stopping_model() is not None:
        raise InputError("An index rule never stops early. For a trial with looks, name no solver.")
    parts = game.trial_parts()
    found = obstacle(parts)
    if found is not None:
        raise InputError(
            f"With {found.cause}, the rule must be a table, so IndexSearch cannot find it. "
            f"{found.remedy}, or use ColumnGeneration."
        )
    assert parts is not None
    return large_trial(parts)
