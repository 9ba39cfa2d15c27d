"""mmrjax plan"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mmrjax.cli import options
from mmrjax.cli.game_options import PayoffFlags
from mmrjax.cli.options import number_list, only_given, option, with_flag_groups
from mmrjax.cli.output import Fields, listed, report
from mmrjax.cli.pictures import require_picture, save_picture
from mmrjax.cli.stopping_plan import count_or_sizes, report_stopping_plan
from mmrjax.errors import InputError
from mmrjax.storage.atomic import require_writable

if TYPE_CHECKING:
    from mmrjax.games.payoffs import Payoff
    from mmrjax.games.trial import AbstractTrialGame
    from mmrjax.trials.plans import Plan

RuleName = Annotated[str, option("NAME", "minimax (default), empirical-success or z-test.")]
Looks = Annotated[
    str | None, option("N", "Let the trial stop early, at N even looks or at '20,20;50,50'.")
]
MaxUnits = Annotated[int | None, option("N", "With --looks: the most units in all.")]


@with_flag_groups
def plan(
    *,
    regret: Annotated[float, option("X", "The worst-case regret to reach.")],
    ratio: Annotated[str | None, option("A,B", "The arms' relative sizes. Default equal.")] = None,
    sd: Annotated[str | None, option("X[,X]", "The outcome's SD, for the normal model.")] = None,
    status_quo: options.StatusQuo = None,
    where: options.Where = None,
    payoff: PayoffFlags,
    rule: RuleName = "minimax",
    level: options.Level = 0.05,
    looks: Looks = None,
    max_units: MaxUnits = None,
    out: Annotated[Path | None, option("FILE", "With --looks: save the plan, for decide.")] = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Find the smallest trial whose worst-case regret meets a target.

    --plot draws regret against the sizes that were tried. With --looks, it draws the boundaries and
    the expected size by effect.
    """
    require_picture(plot, out)
    if out and looks is None:
        raise InputError("--out saves a stopping rule, so it needs --looks.")
    if out:
        require_writable(out)
    import mmrjax as mj
    from mmrjax.games.serialization import trial_game
    from mmrjax.trials.plan import default_arms
    from mmrjax.trials.plans import StoppingPlan

    shares = number_list(ratio, "--ratio")
    has_status_quo = status_quo is not None
    deviations = number_list(sd, "--sd")
    arms = default_arms(deviations, has_status_quo) if shares is None else len(shares)
    schedule = count_or_sizes(looks)
    if isinstance(schedule, list) and schedule:
        arms = len(schedule[0])
    design = {
        "status_quo": status_quo,
        "where": where,
        "payoff": payoff.for_numbered_arms(arms, has_status_quo),
    }
    payoff.note_control_of(rule)
    found = mj.plan(
        regret,
        ratio=shares,
        sd=deviations,
        rule=rule,
        level=level,
        looks=schedule,
        max_units=max_units,
        **only_given(design),
    )
    if isinstance(found, StoppingPlan):
        report_stopping_plan(found, _fields(found), out, plot, json)
        return
    if deviations is None:
        # How outcomes count does not depend on `where`, of which `plan` has given any warning.
        game = trial_game(sizes=found.sizes, **only_given(design | {"where": None}))
        words = _words(found, game, where)
    else:
        words = _normal_words(found, deviations, design["payoff"], status_quo)
    report(json, _fields(found), words)
    if plot:
        save_picture(plot, lambda ax: mj.plots.trial_size(found, ax))


def _fields(found: "Plan") -> Fields:
    return {
        "sizes": found.sizes,
        "max_regret": found.max_regret,
        "rule": found.rule,
        "relapses": found.relapses,
        "fewest": found.fewest,
        "model": found.model,
    }


def _words(found: "Plan", game: "AbstractTrialGame", where: str | None) -> list[str]:
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.guarantees import counting

    bound = rounded(found.max_regret, up=True, digits=6)
    means = "all means"
    if where:
        means += f" that satisfy {where}"
    lines = [
        _answer(found),
        f"The {found.rule} rule's worst-case regret is then at most {bound}, for {means}.",
        *counting(game),
    ]
    if found.relapses:
        sizes = "; ".join(map(listed, found.relapses))
        lines.append(
            f"Larger is not always better for this rule. These sizes miss the target: {sizes}."
        )
    return lines


def _normal_words(
    found: "Plan", deviations: list[float], payoff: "Payoff | None", status_quo: float | None
) -> list[str]:
    import numpy as np

    from mmrjax.data.estimates.cautions import FEWEST_UNITS
    from mmrjax.games.normal import NormalEstimates
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.decisions.normal_words import counting

    bound = rounded(found.max_regret, up=True, digits=6)
    game = NormalEstimates(deviations / np.sqrt(found.sizes), status_quo, payoff=payoff)
    lines = [
        _answer(found),
        f"The {found.rule} rule's worst-case regret is then at most {bound}, for all means.",
        "This is approximate: it assumes that each arm's sample mean is normal, and that the "
        f"outcome's SD is {listed(deviations)}.",
        *counting(game),
    ]
    if min(found.sizes) < FEWEST_UNITS:
        lines.append(
            "With so few units that is a strong assumption. For an exact guarantee, leave out "
            "--sd, and give the target as a share of the outcome's range."
        )
    return lines


def _answer(found: "Plan") -> str:
    """The sizes, and what is proven of smaller ones."""
    arms = f"Arms of {listed(found.sizes)} units ({sum(found.sizes)} in all)"
    if found.fewest == found.sizes:
        return f"{arms} are the smallest in this ratio that will do."
    if found.fewest is None:
        return f"{arms} will do. Somewhat smaller ones may too."
    return f"{arms} will do. In this ratio, no arms smaller than {listed(found.fewest)} can."
