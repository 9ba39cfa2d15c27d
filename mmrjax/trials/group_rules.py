"""The rule for each design among a trial's groups, with its proven worst case."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.payoffs import Payoff
from mmrjax.games.serialization import trial_game
from mmrjax.games.table_limits import Work, require_table
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.max_regret import has_continuum, max_regret, without_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.loop import Solver
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.default import default_solver
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.trials.caveats import on_an_interruption, on_the_gap
from mmrjax.trials.guarantees import UNIT_SCALE
from mmrjax.trials.sensible import sensible_solution

Design = dict[str, Any]
"""The arguments of a game, all but its sizes."""


class Proven(NamedTuple):
    """A solution, a bound on its rule's regret, and the grid if the bound holds only there."""

    solution: Solution
    max_regret: float
    grid: int | None


def _proven(solution: Solution, again: bool = False) -> Proven:
    game = solution.game
    if again and game and isinstance(rule := solution.rule, AbstractScoreRule):
        return Proven(solution, without_table(game, rule, solution.upper).upper, None)
    if game is not None and has_continuum(game) and (again or solution.grid is not None):
        return Proven(solution, max_regret(game, solution.rule).upper, None)
    return Proven(solution, solution.upper, solution.grid)


def _game(design: Design, sizes: tuple[int, ...]) -> AbstractTrialGame:
    if "probabilities" not in design:
        return trial_game(sizes=sizes, **design)
    game = trial_game(total=sum(sizes), **design)
    _require_possible(game, sizes)
    return game


class Rules:
    """Solves each distinct design once."""

    def __init__(self, solver: Solver | None, limits: dict[str, Any]) -> None:
        self.solver = solver
        self.limits = {name: limit for name, limit in limits.items() if limit is not None}
        self.notes: list[str] = []
        self._solved: dict[object, Proven] = {}

    def check(self, design: Design, sizes: tuple[int, ...]) -> None:
        """Refuse a design before any is solved."""
        game = _game(design, sizes)
        solver = self.solver or default_solver(game, self.limits.get("grid"), Work.DECIDING)
        if isinstance(solver, IndexSearch):
            solver.make_problem(game, None)
        else:
            require_table(game)

    def solved(self, design: Design, sizes: tuple[int, ...]) -> Proven:
        game = _game(design, sizes)
        # Groups differ in their sizes and in the design's numbers, which are its leaves.
        numbers = (np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(game))
        key = sum(sizes) if "probabilities" in design else sizes, *numbers
        if key not in self._solved:
            notes = []
            if self.solver is None:
                solution = sensible_solution(game, self.limits, notes)
            else:
                solution = solve(game, self.solver, **self.limits)
            self.notes += [note for note in notes if note not in self.notes]
            self._solved[key] = proven = _proven(solution)
            if solution.status == "interrupted":
                # The groups still to come get one step each, so that there is an answer at once.
                self.limits |= {"max_steps": 1, "max_seconds": 0}
            self.notes += on_an_interruption(solution, sizes)
            self.notes += on_the_gap(solution, proven.max_regret, sizes)
        return self._solved[key]


class SavedRule(Rules):
    """Applies one solution, after checking that it is for the design at hand."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(None, {})
        self.solution = solution

    def check(self, design: Design, sizes: tuple[int, ...]) -> None:
        saved = self.solution.game
        if saved is not None and not ((parts := saved.trial_parts()) and parts.design.degrees):
            raise InputError(
                f"The saved solution is for {saved.in_words()}, not for a plain trial."
            )
        rule = self.solution.rule
        if rule.choices - len(rule.samples.require_sizes(sizes)) not in (0, 1) and not saved:
            raise InputError("The saved rule chooses among something other than the trial's arms.")
        if not isinstance(saved, AbstractTrialGame):
            return
        _require_possible(saved, sizes)
        fields = {name: getattr(saved, name, None) for name in _FIELDS}
        asked = _game({k: v for k, v in fields.items() if v is not None} | design, sizes)
        if not same_problem(asked, saved):
            raise InputError(
                f"The saved solution is for {saved.in_words()}, but the options describe "
                f"{asked.in_words()}. Leave them out to use the saved design."
            )

    def solved(self, design: Design, sizes: tuple[int, ...]) -> Proven:
        if not self._solved:
            self._solved[None] = _proven(self.solution, again=True)
            if self.solution.game is not None:
                game = self.solution.game.in_words()
                self.notes.append(f"The saved rule is for {game}. Outcomes there are {UNIT_SCALE}.")
            self.notes += on_the_gap(self.solution, self._solved[None].max_regret, sizes)
        return self._solved[None]


_FIELDS = ("status_quo", "where", "probabilities", "policy", "benchmark", "payoff")


def same_problem(first: AbstractTrialGame, second: AbstractTrialGame) -> bool:
    """Whether two games are the same, however their `where` is spelled."""
    if not (callable(first.where) or callable(second.where)):
        regions = [game.declared_parts().states.region for game in (first, second)]
        if len({region.box or region.vertices for region in regions}) > 1:
            return False
        first, second = (dataclasses.replace(game, where=None) for game in (first, second))
    if not eqx.tree_equal(first.policy, second.policy, rtol=1e-12):
        return False
    losses = [game.declared_parts().payoff for game in (first, second)]
    if not (all(x.is_default for x in losses) or eqx.tree_equal(*losses, rtol=1e-12, atol=1e-15)):
        return False
    first, second = (
        dataclasses.replace(game, payoff=Payoff(), policy=None) for game in (first, second)
    )
    return bool(eqx.tree_equal(first, second, rtol=1e-12))


def _require_possible(game: AbstractTrialGame, sizes: tuple[int, ...]) -> None:
    chances = getattr(game, "probabilities", None)
    if chances is None:
        return
    if len(chances) != len(sizes):
        raise InputError(
            f"There are {len(sizes)} arms, but {len(chances)} assignment probabilities."
        )
    for arm, (size, chance) in enumerate(zip(sizes, chances), 1):
        if size and not chance:
            raise InputError(f"Arm {arm} has {size} units, but its assignment probability is 0.")
