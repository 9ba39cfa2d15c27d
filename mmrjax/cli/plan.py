"""mmrjax plan"""

from typing import TYPE_CHECKING, Annotated

from mmrjax.cli import options
from mmrjax.cli.game_options import PayoffFlags
from mmrjax.cli.options import number_list, only_given, option, with_flag_groups
from mmrjax.cli.output import Fields, listed, report
from mmrjax.cli.pictures import require_picture, save_picture

if TYPE_CHECKING:
    from mmrjax.games.trial import AbstractTrialGame
    from mmrjax.trials.plan import Plan

RuleName = Annotated[str, option("NAME", "minimax (default), empirical-success or z-test.")]


@with_flag_groups
def plan(
    *,
    regret: Annotated[float, option("X", "The worst-case regret to reach.")],
    ratio: Annotated[str | None, option("A,B", "The arms' relative sizes. Default equal.")] = None,
    status_quo: options.StatusQuo = None,
    where: options.Where = None,
    payoff: PayoffFlags,
    rule: RuleName = "minimax",
    level: options.Level = 0.05,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Find the smallest trial whose worst-case regret meets a target.

    --plot draws regret against the sizes that were tried.
    """
    require_picture(plot)
    import mmrjax as mj
    from mmrjax.games.serialization import trial_game

    shares = number_list(ratio, "--ratio")
    has_status_quo = status_quo is not None
    arms = _arms(shares, has_status_quo)
    design = {
        "status_quo": status_quo,
        "where": where,
        "payoff": payoff.for_numbered_arms(arms, has_status_quo),
    }
    payoff.note_control_of(rule)
    found = mj.plan(regret, ratio=shares, rule=rule, level=level, **only_given(design))
    # How outcomes count does not depend on `where`, of which `plan` has given any warning.
    game = trial_game(sizes=found.sizes, **only_given(design | {"where": None}))
    report(json, _fields(found), _words(found, game, where))
    if plot:
        save_picture(plot, lambda ax: mj.plots.trial_size(found, ax))


def _arms(shares: list[float] | None, has_status_quo: bool) -> int:
    """How many arms `mmrjax.plan` plans for. Without a ratio, it compares two choices."""
    if shares is not None:
        return len(shares)
    return 1 if has_status_quo else 2


def _fields(found: "Plan") -> Fields:
    return {
        "sizes": found.sizes,
        "max_regret": found.max_regret,
        "rule": found.rule,
        "relapses": found.relapses,
        "fewest": found.fewest,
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


def _answer(found: "Plan") -> str:
    """The sizes, and what is proven of smaller ones."""
    arms = f"Arms of {listed(found.sizes)} units ({sum(found.sizes)} in all)"
    if found.fewest == found.sizes:
        return f"{arms} are the smallest in this ratio that will do."
    if found.fewest is None:
        return f"{arms} will do. Somewhat smaller ones may too."
    return f"{arms} will do. In this ratio, no arms smaller than {listed(found.fewest)} can."
