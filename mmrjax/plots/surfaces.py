"""A rule's regret in every state, with nature's answer on it."""

from typing import NamedTuple

import jax
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame, has_normal_outcomes, state_parts
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.nature.max_regret import has_continuum, max_regret, scope
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.precision import enable_x64
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.estimate_regrets import regret_of_estimates
from mmrjax.plots.fonts import with_fallback_fonts
from mmrjax.plots.leads import gets_index_rule, regret_by_lead
from mmrjax.plots.states import is_mesh, prior_dots, require_few_means, states_to_draw
from mmrjax.plots.stopping_curves import regret_by_effect
from mmrjax.plots.style import HEAT, faint_grid, line_style, prior_marks, stars
from mmrjax.rules.rule import RuleLike, as_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution

_CONTOUR_LEVELS = 14
# The axes' width and the side of the smallest square that shows, in points.
_AXES_WIDTH = 300
_SMALLEST_SQUARE = 2
# A game of the user's own gives regret in one state at a time. Batches bound the memory.
_STATES_IN_BATCH = 256


class _Subject(NamedTuple):
    """The rule to draw, the bound on its regret in words, and the states to mark on it.

    Those are a prior's, with their `weights`, or else the one worst case.
    """

    table: Array
    title: str
    marked: np.ndarray
    weights: np.ndarray | None


@with_fallback_fonts
def regret(
    solution: Solution,
    ax: Axes | None = None,
    *,
    rule: RuleLike | Solution | None = None,
    grid: int = 200,
) -> Axes:
    """The regret of a solution's rule over the allowed means, with its least favourable prior.

    Two unknown means give a surface; one, or a `where` that leaves a line, gives a curve. A dot's
    area is its weight in the prior. A trial too large for a table gets a curve through its worst
    case, and so does the normal model.

    Args:
        solution: What `solve` returns.
        ax: The matplotlib axes to draw on and return. By default, new ones.
        rule: Another rule to draw instead, with its worst case.
        grid: The picture's resolution.

    Example:
        >>> import mmrjax as mj
        >>> mj.plots.regret(mj.solve(mj.FixedAssignment((5, 5)))).get_title()
        'Regret at most 0.05431 for all allowed means'
    """
    if not isinstance(solution, Solution):
        raise InputError(f"Expected a Solution, as solve(game) returns; got {solution!r:.80}.")
    grid = whole_number(grid, "grid", 1)
    game = solution.game
    if game is None:
        raise InputError("This solution's game was defined by code and not saved; solve it again.")
    require_drawable(game)
    other = rule.rule if isinstance(rule, Solution) else rule
    if game.normal_model() is not None:
        return regret_of_estimates(game, solution, other, grid, ax)
    if isinstance(game, Sequential) and game.sd is not None:
        return regret_by_effect(game, solution, other, ax)
    if isinstance(game, Sequential) and other is not None:
        other = game.checked_rule(other)
    if isinstance(solution.rule, AbstractScoreRule) or isinstance(rule, AbstractScoreRule):
        return regret_by_lead(game, solution, other, ax)

    states = states_to_draw(game, grid)
    unknown = states.shape[-1]
    if other is None:
        subject = _own_rule(solution, states)
        rival = None
    else:
        subject = _other_rule(game, solution, other)
        rival = solution.rule.table
    is_line = has_continuum(game) and not is_mesh(states)
    if unknown == 1 or is_line:
        return _draw_curves(game, states, subject, rival, ax)
    return _draw_surface(game, states, subject, ax)


def require_drawable(game: AbstractGame) -> None:
    """Refuse, before it is solved, a game whose regret could not be drawn."""
    # An index rule, or one for estimates, is drawn along one line, however many arms there are.
    if not has_normal_outcomes(game) and not gets_index_rule(game):
        require_few_means(game)


def _own_rule(solution: Solution, states: np.ndarray) -> _Subject:
    means, weights = prior_dots(solution.prior.means, solution.prior.weights, states)
    return _Subject(solution.rule.table, _title(solution.upper, solution.grid), means, weights)


def _other_rule(game: AbstractGame, solution: Solution, rule: RuleLike) -> _Subject:
    table = as_table(rule, game.sample_space(), game.rule_shape[-1])
    grid = None if has_continuum(game) else solution.grid
    worst = max_regret(game, table, grid=grid)
    return _Subject(table, _title(worst.upper, worst.grid), worst.means[None], weights=None)


def _title(upper: float, grid: int | None) -> str:
    return f"Regret at most {rounded(upper, up=True, digits=4)} {scope(grid)}"


def _regrets(game: AbstractGame, table: Array, states: np.ndarray) -> np.ndarray:
    if state_parts(game):
        return np.asarray(game.regret(table, states))

    def regret_in(state: Array) -> Array:
        return game.regret(table, state)

    with enable_x64():
        return np.asarray(jax.lax.map(regret_in, states, batch_size=_STATES_IN_BATCH))


def _axis_titles(game: AbstractGame, unknown: int) -> list[str]:
    if state_parts(game):
        return [f"Mean of arm {arm} (mu{arm})" for arm in range(1, unknown + 1)]
    if unknown == 1:
        return ["State"]
    return ["First parameter", "Second parameter"]


def _draw_curves(
    game: AbstractGame, states: np.ndarray, subject: _Subject, rival: Array | None, ax: Axes | None
) -> Axes:
    """Regret along a line of states. `rival` is the solution's rule, if that is not the subject."""
    curves = {"this rule": _regrets(game, subject.table, states)}
    if rival is not None:
        curves["the solution's rule"] = _regrets(game, rival, states)
    # The horizontal axis is the mean that varies most along the line.
    along = int(np.ptp(states, axis=0).argmax())
    order = states[:, along].argsort()

    ax = axes(ax)
    keys: list[Artist] = []
    for number, (label, regrets) in enumerate(curves.items()):
        (line,) = ax.plot(states[order, along], regrets[order], label=label, **line_style(number))
        if not has_continuum(game):  # A predicate may leave holes, which a line would paint over.
            line.set(linestyle="", marker=".", markersize=3)
        if len(curves) > 1:
            keys.append(line)
    faint_grid(ax)
    heights = _regrets(game, subject.table, subject.marked)
    keys.append(_mark(ax, subject.marked[:, along], heights, subject.weights))
    legend_below(ax, keys, columns=len(keys))

    unknown = states.shape[-1]
    x_title = _axis_titles(game, unknown)[along]
    if unknown > 1:
        x_title += ", along the allowed line"
    set_titles(ax, subject.title, x=x_title, y="Regret")
    return ax


def _draw_surface(
    game: AbstractGame, states: np.ndarray, subject: _Subject, ax: Axes | None
) -> Axes:
    regrets = _regrets(game, subject.table, states)
    x = states[..., 0]
    y = states[..., 1]

    ax = axes(ax)
    if is_mesh(states):
        surface = ax.contourf(x, y, regrets, levels=_CONTOUR_LEVELS, cmap=HEAT)
    else:
        # A square for each state, so that holes among the allowed states stay empty.
        squares_to_a_side = max(len(np.unique(x)), len(np.unique(y)))
        side = max(_AXES_WIDTH / squares_to_a_side, _SMALLEST_SQUARE)
        surface = ax.scatter(
            x, y, s=side**2, c=regrets, marker="s", cmap=HEAT, linewidth=0, rasterized=True
        )
    ax.figure.colorbar(surface, ax=ax, label="Regret")
    key = _mark(ax, subject.marked[:, 0], subject.marked[:, 1], subject.weights)
    legend_below(ax, [key])
    x_title, y_title = _axis_titles(game, unknown=2)
    set_titles(ax, subject.title, x=x_title, y=y_title)
    return ax


def _mark(ax: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> Artist:
    if weights is None:
        return stars(ax, x, y, label="worst case")
    return prior_marks(ax, x, y, weights)
