"""A stopping rule's expected size and regret, against the effect."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mmrjax.errors import InputError
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import Sequential, host_looks
from mmrjax.nature.max_regret import max_regret
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.style import BELOW_LINES, faint_grid, line_style
from mmrjax.rules.rule import RuleLike
from mmrjax.runs.solution import Solution
from mmrjax.trials.plans import StoppingPlan

# Effects run this many of the first look's standard errors either way.
_REACH = 3.5
_POINTS = 201
# Two binary arms get a curve for each of these averages of their means, if `where` allows it.
_AVERAGES = (0.5, 0.1)


class _Line(NamedTuple):
    """Some states, and the effect in each. That is NaN where nature may not go."""

    label: str
    effects: np.ndarray
    states: np.ndarray


def units_by_effect(plan: StoppingPlan, ax: Axes | None) -> Axes:
    game = plan.solution.game
    assert isinstance(game, Sequential)
    lines = _lines(game, plan.solution)
    ax = axes(ax)
    keys: list[Artist] = []
    for number, (label, effects, states) in enumerate(lines):
        units = game.expected_units(plan.solution.rule, states)
        keys += ax.plot(effects, units, label=label, **line_style(number))
    fixed = sum(plan.fixed_sizes)
    keys.append(
        ax.axhline(fixed, color="grey", zorder=BELOW_LINES, label=f"fixed trial: {fixed:,}")
    )
    title = f"Expected units at most {rounded(plan.worst_units, up=True, digits=5)}"
    return _finished(ax, game, keys, title, "Expected units, all arms together")


def regret_by_effect(
    game: Sequential, solution: Solution, other: RuleLike | None, ax: Axes | None
) -> Axes:
    """For normal outcomes, where nothing but the effect matters."""
    ((_, effects, states),) = _lines(game, solution)
    rules = {"the solution's rule": solution.rule}
    upper = solution.upper
    if other is not None:
        rules = {"the rule": game.checked_rule(other), **rules}
        upper = max_regret(game, other).upper
    ax = axes(ax)
    keys: list[Artist] = []
    for number, (label, rule) in enumerate(rules.items()):
        keys += ax.plot(effects, game.regret(rule, states), label=label, **line_style(number))
    return _finished(
        ax, game, keys, f"Regret at most {rounded(upper, up=True, digits=4)}", "Regret"
    )


def _finished(ax: Axes, game: Sequential, keys: list[Artist], title: str, y: str) -> Axes:
    x = "Mean of treatment 2 less that of treatment 1"
    if game.status_quo is not None:
        x = "Mean of treatment 1 less the status quo"
    if game.sd is not None and game.payoff.file_settings() != {}:
        x = x.replace("Mean", "Welfare")
    scope = "for all allowed means" if game.sd is None else "if the sample means are normal"
    ax.set_ylim(bottom=0)
    faint_grid(ax)
    legend_below(ax, keys)
    set_titles(ax, f"{title} {scope}", x=x, y=y)
    return ax


def _lines(game: Sequential, solution: Solution) -> list[_Line]:
    model = host_looks(game, "A picture")
    steps = np.linspace(-_REACH, _REACH, _POINTS)
    if isinstance(model, NormalLooks):
        effects = steps / np.sqrt(model.information[0])
        sign = 1 if game.status_quo is None else -1  # A status quo is the second choice.
        return [_Line("this plan", sign * model.error * effects, model.states(effects))]
    assert model is not None
    if model.parts.states.count != 2:
        raise InputError("The expected size is drawn for two arms, or one and a status quo.")

    # A binary outcome's variance is at most a quarter.
    error = np.sqrt((1 / 4 / np.maximum(game.looks[0], 1)).sum())
    effects = min(error, 1 / _REACH) * steps
    if game.status_quo is not None:
        candidates = {"this plan": game.status_quo + effects[:, None]}
    else:
        averages = _AVERAGES if game.where is None else [solution.prior.means[0].mean()]
        apart = effects[:, None] * np.array([-1 / 2, 1 / 2])
        candidates = {f"the means average {level:.2g}": level + apart for level in averages}
    normals, bounds = model.parts.states.region.halfspaces
    lines = []
    for label, states in candidates.items():
        is_allowed = ((states >= 0) & (states <= 1)).all(1) & (states @ normals.T <= bounds).all(1)
        lines.append(_Line(label, np.where(is_allowed, effects, np.nan), np.clip(states, 0, 1)))
    return lines
