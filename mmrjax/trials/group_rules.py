"""The rule for each design among a trial's groups, with its proven worst case."""

import abc
from typing import NamedTuple

import jax
import numpy as np

from mmrjax.games.named_games import RandomAssignment
from mmrjax.games.table_limits import Work, require_table
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.max_regret import has_continuum, max_regret
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import SolveOptions
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.default import default_solver
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.trials.caveats import on_an_interruption, on_the_gap
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.sensible import sensible_solution
from mmrjax.trials.table_stages import NotedSolution


class Proven(NamedTuple):
    """A solution, a bound on its rule's regret, and the grid if the bound holds only there."""

    solution: Solution
    max_regret: float
    grid: int | None


def proven_over_all_means(solution: Solution) -> Proven:
    """A new proof of the rule's worst case; or the solution's own, if its game allows no other."""
    game = solution.game
    if game is None or not has_continuum(game):
        return Proven(solution, solution.upper, solution.grid)
    return Proven(solution, max_regret(game, solution.rule).upper, grid=None)


class AbstractRuleSource(abc.ABC):
    """Where `decide` gets each group's rule. `notes` gathers what the user must know of them."""

    notes: list[str]

    @abc.abstractmethod
    def check(self, options: GameOptions, sizes: tuple[int, ...]) -> None:
        """Refuse a group that can get no rule. Every group is checked before any is solved."""

    @abc.abstractmethod
    def solved(self, options: GameOptions, sizes: tuple[int, ...]) -> Proven:
        """The rule for a group."""


class _DesignKey(NamedTuple):
    """All that can differ between groups' games: their units, and the numbers among the options."""

    units: int | tuple[int, ...]
    numbers: tuple[bytes, ...]


class SolvedRules(AbstractRuleSource):
    """Solves each distinct design once."""

    def __init__(self, solver: Solver | None, limits: SolveOptions) -> None:
        self.solver = solver
        self.limits = limits
        self.notes = []
        self._solved: dict[_DesignKey, Proven] = {}

    def check(self, options: GameOptions, sizes: tuple[int, ...]) -> None:
        game = options.game(sizes)
        solver = self.solver
        if solver is None:
            solver = default_solver(game, self.limits.get("grid"), Work.DECIDING)
        if isinstance(solver, IndexSearch):
            solver.make_problem(game, None)  # It refuses a game that needs a table.
        else:
            require_table(game)

    def solved(self, options: GameOptions, sizes: tuple[int, ...]) -> Proven:
        game = options.game(sizes)
        key = _design_key(game, sizes)
        if key not in self._solved:
            self._solved[key] = self._solved_afresh(game, sizes)
        return self._solved[key]

    def _solved_afresh(self, game: AbstractTrialGame, sizes: tuple[int, ...]) -> Proven:
        solution, notes = self._solution(game)
        if solution.grid is None:
            proven = Proven(solution, solution.upper, grid=None)
        else:
            proven = proven_over_all_means(solution)
        if solution.status == "interrupted":
            # The groups still to come get one step each, so that there is an answer at once.
            self.limits["max_steps"] = 1
            self.limits["max_seconds"] = 0
        self.notes += [note for note in notes if note not in self.notes]
        self.notes += on_an_interruption(solution, sizes)
        self.notes += on_the_gap(solution, proven.max_regret, sizes)
        return proven

    def _solution(self, game: AbstractTrialGame) -> NotedSolution:
        if self.solver is None:
            return sensible_solution(game, self.limits)
        return NotedSolution(solve(game, self.solver, **self.limits))


def _design_key(game: AbstractTrialGame, sizes: tuple[int, ...]) -> _DesignKey:
    # Under random assignment, one rule serves all the sizes that have the same total.
    units = game.total if isinstance(game, RandomAssignment) else sizes
    numbers = tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(game))
    return _DesignKey(units, numbers)
