"""A rule as a heat map over the samples."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.estimate_rules import default_names, rule_by_lead
from mmrjax.plots.estimates import draw_estimates, has_no_map
from mmrjax.plots.fonts import with_fallback_fonts
from mmrjax.plots.labels import SHORT_LABEL, plain
from mmrjax.plots.rule_cells import draw_all_choices, draw_one_choice, draw_rows
from mmrjax.plots.rule_slices import ARMS_SHOWN, RuleSlice, slice_through
from mmrjax.plots.stopping_rules import draw_stopping_rule
from mmrjax.plots.style import COLOURS, stars
from mmrjax.rules.estimates.base import AbstractEstimateRule
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import checked_successes
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.runs.solution import Solution
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.plans import StoppingPlan

# What fits above and below one picture.
_HELD_ARMS_TO_A_LINE = 3
_MOST_HELD_ARMS_LISTED = 6
_MOST_LEGEND_COLUMNS = 4


@with_fallback_fonts
def rule(
    rule: Rule | Solution | Decision,
    ax: Axes | None = None,
    *,
    choice: int | None = None,
    successes: Sequence[int] | None = None,
    sizes: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
) -> Axes:
    """What a `Rule`, or that of a `Solution` or a decision, does after each sample.

    A rule for estimates gets curves: each choice's probability against one choice's lead. A
    stopping rule gets each look's boundaries.

    Args:
        rule: A decision also supplies `successes`, `sizes` and `names`. One that goes by means or
            estimates, or lacks an arm, is drawn as its estimates.
        ax: The matplotlib axes to draw on and return. By default, new ones.
        choice: The choice whose probability is the colour, counted from 0. By default that is the
            second of two; with more choices, each cell is split among them all.
        successes: A sample to mark. Arms after the second are held at its counts, or else at half
            their size.
        sizes: Under random assignment, the arms' sizes to draw.
        names: A name for each choice.

    Example:
        >>> import mmrjax as mj
        >>> mj.plots.rule(mj.solve(mj.FixedAssignment((3, 5)))).get_xlabel()
        'Successes on arm 1 (of 3)'
    """
    stopping = _stopping_rule(rule)
    if stopping is not None:
        if any(each is not None for each in (choice, successes, sizes, names)):
            raise InputError("A stopping rule is drawn as its boundaries, so it takes no options.")
        return draw_stopping_rule(stopping, ax, rule if isinstance(rule, Decision) else None)
    if not isinstance(rule, Decision):
        return _draw_rule(rule, ax, choice, successes, sizes, names, group=None)
    decision = rule
    if decision.solution is None:
        raise InputError("This decision has a rule for each group; draw one of its `groups`.")
    if has_no_map(decision) and all(each is None for each in (choice, successes, sizes, names)):
        return draw_estimates(decision, ax)
    if decision.model == "normal" or decision.absent:
        raise InputError("This decision is drawn as its estimates, so it takes no options.")
    if successes is None:
        successes = decision.successes
    if names is None:
        names = decision.choices
    return _draw_rule(
        decision.solution, ax, choice, successes, decision.sizes, names, decision.group
    )


def _stopping_rule(source: object) -> StoppingTables | BoundaryRule | None:
    if isinstance(source, Decision | StoppingPlan):
        source = source.solution
    if isinstance(source, Solution):
        source = source.rule
    return source if isinstance(source, StoppingTables | BoundaryRule) else None


def _draw_rule(
    source: Rule | Solution,
    ax: Axes | None,
    choice: int | None,
    successes: Sequence[int] | None,
    sizes: Sequence[int] | None,
    names: Sequence[str] | None,
    group: str | None,
) -> Axes:
    rule = _checked_rule(source)
    if isinstance(rule, AbstractEstimateRule):
        if successes is not None or sizes is not None:
            raise InputError("This rule takes estimates, so it has no successes or sizes to draw.")
        game = source.game if isinstance(source, Solution) else None
        return _draw_for_estimates(rule, game, ax, choice, names)
    sizes = _checked_sizes(rule, sizes)
    choice = _checked_choice(rule, choice)
    sample = None if successes is None else checked_successes(successes, sizes)
    chooses_arms = _chooses_arms(source, rule.choices, len(sizes))
    if names is None:
        names = _default_names(rule.choices, len(sizes), chooses_arms)
    else:
        names = _checked_names(names, rule.choices)
    part = slice_through(rule, sizes, sample)

    ax = axes(ax)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if len(sizes) == 1:
        _draw_one_arm(ax, part, choice, sample, names)
    else:
        _draw_two_arms(ax, part, choice, sample, names)
    _write_titles(ax, sizes, part.held, names if chooses_arms else None, group)
    return ax


def _draw_for_estimates(
    rule: AbstractEstimateRule,
    game: AbstractGame | None,
    ax: Axes | None,
    choice: int | None,
    names: Sequence[str] | None,
) -> Axes:
    choice = _checked_choice(cast(Rule, rule), choice)
    if names is None:
        names = default_names(rule)
    return rule_by_lead(rule, game, ax, choice, _checked_names(names, rule.choices))


def _checked_rule(source: Rule | Solution) -> Rule:
    rule = source.rule if isinstance(source, Solution) else source
    if not isinstance(rule, Rule):
        raise InputError(f"Expected a Rule, a Solution or a decision; got {rule!r:.80}.")
    if not rule.samples.shape and not isinstance(rule, AbstractEstimateRule):
        raise InputError("This rule sees no sample, so it has no map. Print rule.table instead.")
    return rule


def _checked_sizes(rule: Rule, sizes: Sequence[int] | None) -> tuple[int, ...]:
    # With fixed sizes a table has an axis for each arm. Under random assignment it has just one.
    has_fixed_sizes = len(rule.samples.shape) == rule.samples.arms
    if sizes is None and not has_fixed_sizes:
        raise InputError("Under random assignment, say which sizes to draw: sizes=(N1, N2).")
    return rule.samples.require_sizes(sizes)


def _checked_choice(rule: Rule, choice: int | None) -> int | None:
    if choice is None:
        return None
    number = whole_number(choice, "choice")
    if number >= rule.choices:
        raise InputError(f"choice counts from 0, so it must be below {rule.choices}; got {choice}.")
    return number


def _checked_names(names: Sequence[str], choices: int) -> list[str]:
    if isinstance(names, str) or not np.iterable(names) or len(names) != choices:
        raise InputError(f"names must list a name for each of the {choices} choices.")
    return [plain(name, SHORT_LABEL) for name in names]


def _chooses_arms(source: Rule | Solution, choices: int, arms: int) -> bool:
    """Whether the choices are a trial's arms, and then perhaps a status quo."""
    if choices not in (arms, arms + 1):
        return False
    if not isinstance(source, Solution) or source.game is None:
        return True  # With no game to ask, the number of choices is all there is to go by.
    parts = source.game.trial_parts()
    return parts is not None and parts.chooses_arms


def _default_names(choices: int, arms: int, chooses_arms: bool) -> list[str]:
    if not chooses_arms:
        return [f"choice {number}" for number in range(1, choices + 1)]
    names = [f"arm {number}" for number in range(1, arms + 1)]
    if choices > arms:
        names.append("status quo")
    return names


def _draw_one_arm(
    ax: Axes, part: RuleSlice, choice: int | None, sample: Sequence[int] | None, names: list[str]
) -> None:
    choices = range(len(names)) if choice is None else [choice]
    draw_rows(ax, part, choices, names)
    if sample is not None:
        rows = np.arange(len(choices))
        key = stars(ax, np.full(len(rows), sample[0]), rows, label="the sample")
        legend_below(ax, [key])


def _draw_two_arms(
    ax: Axes, part: RuleSlice, choice: int | None, sample: Sequence[int] | None, names: list[str]
) -> None:
    keys: list[Artist] = []
    caption = None
    # Of two choices, one's probability says it all. Of very many, not each can have a colour.
    if choice is None and 2 < len(names) <= len(COLOURS):
        keys += draw_all_choices(ax, part, names)
        caption = "Choice (cells are split by probability)"
    else:
        if choice is None:
            choice = 1 if len(names) > 1 else 0
        draw_one_choice(ax, part, choice, names[choice])
    if sample is not None:
        keys.append(stars(ax, sample[0], sample[1], label="the sample"))
    if keys:
        legend_below(ax, keys, columns=min(len(keys), _MOST_LEGEND_COLUMNS), title=caption)


def _write_titles(
    ax: Axes,
    sizes: Sequence[int],
    held: Sequence[int],
    arm_names: list[str] | None,
    group: str | None,
) -> None:
    """Without `arm_names`, the table's axes are called by their numbers."""
    held_arms = list(enumerate(held, start=ARMS_SHOWN))
    if arm_names is None:
        axis_titles = [f"Sample index {arm}" for arm in range(len(sizes))]
        held_words = [f"index {arm} at {count}" for arm, count in held_arms]
    else:
        axis_titles = [f"Successes on {name} (of {size})" for name, size in zip(arm_names, sizes)]
        held_words = [f"{arm_names[arm]} at {count} of {sizes[arm]}" for arm, count in held_arms]
    if len(held_words) > _MOST_HELD_ARMS_LISTED:
        held_words = [f"the other {len(held_words)} arms held fixed"]

    heading = []
    if group is not None:
        heading.append(f"Group {plain(group)}")
    for start in range(0, len(held_words), _HELD_ARMS_TO_A_LINE):
        heading.append("With " + ", ".join(held_words[start : start + _HELD_ARMS_TO_A_LINE]))
    y_title = axis_titles[1] if len(sizes) > 1 else "Choice"
    set_titles(ax, "\n".join(heading), x=axis_titles[0], y=y_title)
