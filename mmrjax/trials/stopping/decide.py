"""Deciding at one look of a trial that may stop early, by its saved rule."""

from collections.abc import Sequence

from mmrjax.errors import InputError
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.looks import Looks, checked_looks
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.runs.solution import Solution
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.decisions.estimates import NormalOptions
from mmrjax.trials.decisions.question import Question
from mmrjax.trials.stopping.at_counts import decision_at_counts
from mmrjax.trials.stopping.at_means import decision_at_means


def stops_early(solution: object) -> bool:
    return isinstance(solution, Solution) and isinstance(
        solution.rule, StoppingTables | BoundaryRule
    )


def stopping_decision(
    question: Question,
    options: NormalOptions,
    is_normal: bool,
    earlier: Sequence[Sequence[int]] | None,
) -> Decision:
    solution = question.solution
    assert isinstance(solution, Solution)
    _refuse_what_it_cannot_honour(question, options)
    named = _checked_earlier(earlier)
    if isinstance(solution.rule, BoundaryRule):
        return decision_at_means(question, options, solution, named)
    if is_normal or options.are_given:
        raise InputError(
            "This plan is exact, and takes counts of successes. For estimates and the options of "
            "the normal model, make the plan with --sd."
        )
    return decision_at_counts(question, solution, named)


def _checked_earlier(earlier: Sequence[Sequence[int]] | None) -> Looks | None:
    """An empty list says that there were none."""
    if earlier is None:
        return None
    if isinstance(earlier, list | tuple) and not earlier:
        return ()
    return checked_looks(earlier, "--earlier-looks")


def _refuse_what_it_cannot_honour(question: Question, options: NormalOptions) -> None:
    is_given = {
        "--by": question.reading.get("by"),
        "--bias": options.bias is not None,
        "--bound-missing": question.reading.get("bound_missing"),
        "--rule means": question.rule == "means",
        "--seed": question.seed is not None,
        "--solver": question.solver is not None,
        "--probabilities, a policy or --benchmark": question.design.given(),
    }
    for name, given in is_given.items():
        if given:
            raise InputError(f"A saved stopping rule cannot honour {name}. Leave it out.")
