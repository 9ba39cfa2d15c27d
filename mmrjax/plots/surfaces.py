"""A rule's regret in every state, with nature's answer on it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame
from mmrjax.games.table_limits import Work, needs_no_table
from mmrjax.nature.max_regret import has_continuum, max_regret, scope
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.precision import enable_x64
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import HEAT, MARK, axes, legend, line_style, titled
from mmrjax.plots.leads import regret_by_lead
from mmrjax.rules.rule import RuleLike, as_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution

# States with less than this share of the heaviest one's weight would be specks.
_VISIBLE = 1e-3


class _Marks(NamedTuple):
    means: np.ndarray
    style: dict[str, Any]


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
    case.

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
    game, grid = solution.game, whole_number(grid, "grid", 1)
    if game is None:
        raise InputError("This solution's game was defined by code and not saved; solve it again.")
    unknown = require_surface(game)
    if isinstance(solution.rule, AbstractScoreRule) or isinstance(rule, AbstractScoreRule):
        return regret_by_lead(solution, rule.rule if isinstance(rule, Solution) else rule, axes(ax))
    states = _states(game, unknown, grid)
    if rule is None:
        table, upper, holds = solution.rule.table, solution.upper, solution.grid
        means, weights = _dots(
            solution.prior.means[:, :unknown],
            solution.prior.weights,
            0.01 * np.ptp(states.reshape(-1, unknown), axis=0).max(),
        )
        areas = 70 * weights / weights.max()
        marks = _Marks(means, {"s": areas, "label": "least favourable prior, by weight"})
    else:
        rule = rule.rule if isinstance(rule, Solution) else rule
        table = as_table(rule, game.sample_space(), game.rule_shape[-1])
        worst = max_regret(game, table, grid=None if has_continuum(game) else solution.grid)
        upper, holds = worst.upper, worst.grid
        marks = _Marks(worst.means[None], {"s": 170, "marker": "*", "label": "worst case"})
    values = _regrets(game, table, states)
    if game.trial_parts():
        names = [f"Mean of arm {n} (mu{n})" for n in (1, 2)]
    else:
        names = ["State"] if unknown == 1 else ["First parameter", "Second parameter"]

    ax, keys = axes(ax), []
    if unknown == 1 or (has_continuum(game) and states.ndim == 2):
        along = int(np.ptp(states, axis=0).argmax())
        order = states[:, along].argsort()
        x = states[order, along]
        # A predicate may leave holes, which a line would paint over.
        dots = {} if has_continuum(game) else {"linestyle": "", "marker": ".", "markersize": 3}
        curves = {"this rule": values}
        if rule is not None:
            curves["the solution's rule"] = _regrets(game, solution.rule.table, states)
        for number, (label, y) in enumerate(curves.items()):
            keys += ax.plot(x, y[order], label=label, **line_style(number) | dots)
        keys = keys if rule is not None else []
        spots = marks.means[:, along], _regrets(game, table, marks.means)
        labels = names[along] + ("" if unknown == 1 else ", along the allowed line"), "Regret"
        ax.grid(alpha=0.25)
    else:
        _surface(ax, states, values)
        spots, labels = marks.means.T[:2], names
    keys.append(ax.scatter(spots[0], spots[1], **MARK | marks.style))
    legend(ax, keys, below=True, ncols=len(keys))
    return titled(ax, f"Regret at most {rounded(upper, up=True, digits=4)} {scope(holds)}", *labels)


def require_surface(game: AbstractGame) -> int:
    """The number of unknown means, if a page has room for them."""
    if not game.needs_grid():
        raise InputError("A matrix game has no means to draw its regret over.")
    parts = game.trial_parts()
    unknown = parts.states.arms if parts else np.shape(game.states(10))[1]
    if unknown > 2 and not needs_no_table(parts, Work.SOLVING):
        raise InputError(
            f"Regret can be drawn over one or two unknown means, and this game has {unknown}."
        )
    return unknown


def _states(game: AbstractGame, unknown: int, grid: int) -> np.ndarray:
    """Allowed states: a mesh that fills a polygon exactly, or else a list."""
    require_memory(16 * (grid + 1) ** unknown, "This picture", "Lower `grid`")
    if not (parts := game.trial_parts()) or not parts.is_provable:
        return np.asarray(game.states(grid))[:, :unknown]
    corners = parts.states.region.corners
    if len(corners) <= 2:
        return np.linspace(corners[0], corners[-1], grid + 1)
    x = np.union1d(np.linspace(corners[0, 0], corners[-1, 0], grid + 1), corners[:, 0])
    low, high = np.zeros_like(x), np.ones_like(x)
    for (across, up), bound in zip(*parts.states.region.halfspaces):
        if up > 0:
            high = np.minimum(high, (bound - across * x) / up)
        elif up < 0:
            low = np.maximum(low, (bound - across * x) / up)
    return np.stack(np.broadcast_arrays(x, np.linspace(low, high, grid + 1)), -1).clip(0, 1)


def _dots(means: Array, weights: Array, near: float) -> tuple[np.ndarray, np.ndarray]:
    """States that would hide one another become one dot, at the heaviest, with all their weight."""
    order = np.argsort(-weights)
    means, weights = means[order], weights[order]
    spots, totals = [], []
    while len(means):
        close = abs(means - means[0]).max(1) <= near
        spots.append(means[0])
        totals.append(weights[close].sum())
        means, weights = means[~close], weights[~close]
        if weights.sum() < _VISIBLE * max(totals):
            break
    shown = np.array(totals) >= _VISIBLE * max(totals)
    return np.array(spots)[shown], np.array(totals)[shown]


def _regrets(game: AbstractGame, table: Array, states: np.ndarray) -> np.ndarray:
    if game.trial_parts():
        return np.asarray(game.regret(table, states))
    with enable_x64():
        return np.asarray(jax.lax.map(lambda s: game.regret(table, s), states, batch_size=256))


def _surface(ax: Axes, states: np.ndarray, values: np.ndarray) -> None:
    x, y = states[..., 0], states[..., 1]
    if states.ndim == 3:
        drawn = ax.contourf(x, y, values, levels=14, cmap=HEAT)
    else:
        side = max(2, 300 / max(len(np.unique(x)), len(np.unique(y))))
        drawn = ax.scatter(x, y, side**2, values, marker="s", cmap=HEAT, lw=0, rasterized=True)
    ax.figure.colorbar(drawn, ax=ax, label="Regret")
