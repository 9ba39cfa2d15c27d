"""A rule as a heat map over the samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mmrjax.errors import InputError, whole_number
from mmrjax.plots.canvas import COLOURS, HEAT, MARK, axes, legend, plain, titled
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import checked_successes
from mmrjax.runs.solution import Solution
from mmrjax.trials.decide import Decision

_MOST_COUNTS = 1000
_CELLS: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}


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

    Args:
        rule: A decision also supplies `successes`, `sizes` and `names`.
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
    heading = []
    if isinstance(rule, Decision):
        if rule.solution is None:
            raise InputError("This decision has a rule for each group; draw one of its `groups`.")
        heading = [] if rule.group is None else [f"Group {plain(rule.group)}"]
        successes = rule.successes if successes is None else successes
        sizes, names = rule.sizes, rule.choices if names is None else names
        rule = rule.solution
    game = rule.game if isinstance(rule, Solution) else None
    rule = rule.rule if isinstance(rule, Solution) else rule
    if not isinstance(rule, Rule):
        raise InputError(f"Expected a Rule, a Solution or a decision; got {rule!r:.80}.")
    if not rule.samples.shape:
        raise InputError("This rule sees no sample, so it has no map. Print rule.table instead.")
    if sizes is None and len(rule.samples.shape) != rule.samples.arms:
        raise InputError("Under random assignment, say which sizes to draw: sizes=(N1, N2).")
    sizes, choices = rule.samples.require_sizes(sizes), rule.choices
    if choice is not None and whole_number(choice, "choice") >= choices:
        raise InputError(f"choice counts from 0, so it must be below {choices}; got {choice}.")
    sample = None if successes is None else checked_successes(successes, sizes)
    is_trial = game is None or bool((parts := game.trial_parts()) and parts.chooses_arms)
    is_trial &= choices - len(sizes) in (0, 1)
    labels = _labels(names, choices, len(sizes) if is_trial else None)

    centre = sample or tuple(size // 2 for size in sizes)
    held, shown_counts = centre[2:], _counts_to_show(sizes[:2], centre)
    grid = np.meshgrid(*shown_counts, *held, indexing="ij")
    table = rule(np.stack(grid, -1), sizes).reshape(*map(len, shown_counts), choices)
    extent = [end for counts in shown_counts for end in _ends(counts)]
    if is_trial:
        titles = [f"Successes on {label} (of {size})" for label, size in zip(labels, sizes)]
        fixed = [f"{label} at {n} of {size}" for label, n, size in zip(labels[2:], held, sizes[2:])]
    else:
        titles = [f"Sample index {axis}" for axis in range(len(sizes))]
        fixed = [f"index {axis} at {n}" for axis, n in enumerate(held, 2)]
    fixed = fixed if len(fixed) <= 6 else [f"the other {len(fixed)} arms held fixed"]
    heading += ["With " + ", ".join(fixed[at : at + 3]) for at in range(0, len(fixed), 3)]

    ax, keys = axes(ax), []
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if len(sizes) == 1:
        rows = list(range(choices)) if choice is None else [int(choice)]
        _heat(ax, table.T[rows], (*extent, -0.5, len(rows) - 0.5), "Probability of the choice")
        ax.set_yticks(range(len(rows)), [labels[row] for row in rows])
        spot = sample and ([sample[0]] * len(rows), range(len(rows)))
    else:
        if choice is None and 2 < choices <= len(COLOURS):
            keys = _stripes(ax, table, tuple(extent), labels)
        else:
            shown = min(1, choices - 1) if choice is None else int(choice)
            _heat(
                ax, table[..., shown].T, tuple(extent), f"Probability of choosing {labels[shown]}"
            )
        spot = sample and sample[:2]
    caption = "Choice (cells are split by probability)" if keys else None
    if spot:
        keys.append(ax.scatter(*spot, s=170, marker="*", label="the sample", **MARK))
    if keys:
        legend(ax, keys, below=True, ncols=min(len(keys), 4), title=caption)
    return titled(ax, "\n".join(heading), titles[0], titles[1] if len(sizes) > 1 else "Choice")


def _counts_to_show(sizes: Sequence[int], centre: Sequence[int]) -> list[np.ndarray]:
    """Every count of a small arm. Of a large one, some around the sample and the other arm's."""
    means = [k / max(n, 1) for k, n in zip(centre, sizes)]
    margin = 3 * max(math.sqrt((m * (1 - m) + 1 / (n + 1)) / (n + 1)) for m, n in zip(means, sizes))
    low, high = max(min(means) - margin, 0), min(max(means) + margin, 1)
    ends = [
        (0, n) if n <= _MOST_COUNTS else (math.floor(low * n), math.ceil(high * n)) for n in sizes
    ]
    steps = [
        1 if n <= _MOST_COUNTS else math.ceil((b - a + 1) / 300) for n, (a, b) in zip(sizes, ends)
    ]
    return [np.arange(a, b + 1, step) for (a, b), step in zip(ends, steps)]


def _ends(counts: np.ndarray) -> tuple[float, float]:
    half = (counts[1] - counts[0]) / 2 if len(counts) > 1 else 0.5
    return counts[0] - half, counts[-1] + half


def _labels(names: Sequence[str] | None, choices: int, arms: int | None) -> list[str]:
    if names is None and arms is None:
        return [f"choice {n + 1}" for n in range(choices)]
    if names is None:
        return [*(f"arm {n + 1}" for n in range(arms or 0)), "status quo"][:choices]
    if isinstance(names, str) or not np.iterable(names) or len(names) != choices:
        raise InputError(f"names must list a name for each of the {choices} choices.")
    return [plain(name, 24) for name in names]


def _heat(ax: Axes, chances: np.ndarray, extent: tuple, label: str) -> None:
    ax.figure.colorbar(
        ax.imshow(chances, cmap=HEAT, vmin=0, vmax=1, extent=extent, **_CELLS), ax=ax, label=label
    )


def _stripes(ax: Axes, table: np.ndarray, extent: tuple, labels: list[str]) -> list[Any]:
    """Each cell is split among the choices' colours, in proportion to their probabilities."""
    width, height, choices = table.shape
    stripes = max(1, min(60, 1200 // width))
    cuts = (np.arange(stripes) + 0.5) / stripes
    chosen = (table.cumsum(-1)[..., :-1, None] < cuts).sum(-2).transpose(1, 0, 2)
    colours, ends = ListedColormap(COLOURS[:choices]), Normalize(-0.5, choices - 0.5)
    ax.imshow(chosen.reshape(height, -1), colours, ends, extent=extent, **_CELLS)
    if max(width, height) <= 40:
        ax.vlines(np.arange(width - 1) + 0.5, *extent[2:], color="white", linewidth=0.8)
        ax.hlines(np.arange(height - 1) + 0.5, *extent[:2], color="white", linewidth=0.8)
    return [Patch(color=colour, label=label) for colour, label in zip(COLOURS, labels)]
