"""The stopping rule that meets a target with the fewest expected units in the worst case."""

from typing import Any

from mmrjax.errors import InputError, require_ordered
from mmrjax.games.idle_comparisons import ReviewedText
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import Sequential, host_looks
from mmrjax.games.table_limits import Work, table_suits
from mmrjax.nature.discretize import pose
from mmrjax.nature.stopping.normal_space import normal_looks_problem
from mmrjax.nature.stopping.worst_units import worst_units
from mmrjax.rules.stopping.looks import looks_in_words
from mmrjax.runs.given_pair import checked_pair
from mmrjax.trials.plans import Plan, StoppingPlan
from mmrjax.trials.stopping.schedule import Schedule


def stopping_plan(schedule: Schedule, fixed: Plan, design: dict[str, Any]) -> StoppingPlan:
    """`fixed` is the plan that never stops early, and `design` has the game's other arguments."""
    # These load HiGHS and much of SciPy, which a fixed plan should not wait for.
    from mmrjax.solvers.stopping.fewest_units import fewest_for_counts, fewest_for_means

    if not any(fixed.sizes):
        raise InputError(
            f"A regret of {fixed.target:g} is met with no trial at all, so there is nothing to "
            "look at. Choose a smaller target."
        )
    if design["where"] is not None:  # The fixed plan has given any warning about it.
        design = design | {"where": ReviewedText(design["where"])}
    game = Sequential(schedule.looks_for(fixed.sizes), **design)
    model = host_looks(game, "plan")
    if isinstance(model, NormalLooks):
        problem = normal_looks_problem(model, game)
        found = fewest_for_means(problem, model, fixed.target)
    else:
        assert model is not None
        _require_small_enough(model)
        problem = pose(game)
        found = fewest_for_counts(problem, fixed.target)
    if found is None:
        raise InputError(
            f"No rule for looks at {looks_in_words(game.looks)} was proven to meet a regret of "
            f"{fixed.target:g}. A trial that never stops early needs arms of {fixed.sizes}. Allow "
            "more units at the last look."
        )

    solution = checked_pair(game, problem, found.step, solver="fewest-units", status="planned")
    require_ordered(solution.upper, fixed.target, "the plan's regret and its target")
    units = worst_units(game, solution.rule).upper
    require_ordered(found.least_units, units, "the plan's expected units")
    return StoppingPlan(
        sizes=game.looks[-1],
        max_regret=solution.upper,
        target=fixed.target,
        rule="minimax",
        relapses=(),
        tried={game.looks[-1]: solution.upper},
        model=fixed.model,
        looks=game.looks,
        worst_units=units,
        least_units=found.least_units,
        fixed_sizes=fixed.sizes,
        solution=solution,
    )


def _require_small_enough(model: CountLooks) -> None:
    if not table_suits(model.parts, Work.STOPPING):
        raise InputError(
            f"This plan's last look has arms of {model.samples.looks[-1]}, which is too large for "
            "a table at each look. With two choices, add --sd for the normal model, which takes "
            "any size. For a binary outcome the SD is at most 0.5."
        )
