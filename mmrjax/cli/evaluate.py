"""mmrjax evaluate"""

from typing import Annotated

import typer

from mmrjax.cli import options as o
from mmrjax.cli.output import INTERRUPTED, report
from mmrjax.cli.pictures import picture, require_picture


def evaluate(
    rule: Annotated[
        str, o.option("NAME", "empirical-success, z-test, or a saved solution's file.")
    ],
    sizes: o.Sizes = None,
    total: o.Total = None,
    probabilities: o.Probabilities = None,
    status_quo: o.StatusQuo = None,
    where: o.Where = None,
    values: o.Values = None,
    costs: o.Costs = None,
    caution: o.Caution = None,
    observed: o.Observed = None,
    share_lower: o.ShareLower = None,
    share_upper: o.ShareUpper = None,
    benchmark: o.Benchmark = None,
    level: o.Level = 0.05,
    seconds: o.Seconds = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Prove a rule's worst-case regret, and compare it with the best rule's.

    --plot draws its regret over the means, for one or two arms.
    """
    require_picture(plot, rule)
    import numpy as np

    import mmrjax as mj
    from mmrjax.numerics.rounding import rounded, state_in_words
    from mmrjax.trials import guarantees

    restrictions = o.policy_options(share_lower, share_upper, benchmark)
    restrictions |= o.payoff_option(values, costs, caution, observed)
    game = o.game_from(
        sizes, total, probabilities, status_quo=status_quo, where=where, **restrictions
    )
    if plot:
        from mmrjax.plots.states import drawable_means

        drawable_means(game)
    result = mj.evaluate(game, rule, level=level, max_seconds=seconds)
    best = result.minimax
    fields = {"lower": result.lower, "upper": result.upper, "means": result.means.tolist()}
    fields |= {"grid": result.grid, "minimax_lower": best.lower, "minimax_upper": best.upper}

    def bracket(lower: float, upper: float, digits: int = 6) -> str:
        return (
            f"{rounded(lower, up=False, digits=digits)} to {rounded(upper, up=True, digits=digits)}"
        )

    lines = [
        f"For {game.in_words()}, over all allowed means:",
        f"  worst-case regret of {rule}: {bracket(result.lower, result.upper)}",
        f"  it is at least the first figure at means {state_in_words(result.means, result.lower)}",
        f"  worst-case regret of the minimax rule: {bracket(best.lower, best.upper)}",
    ]
    if best.lower > 0:
        low, high = result.lower / best.upper, result.upper / best.lower
        times = f"about {low:.3g}" if f"{low:.3g}" == f"{high:.3g}" else bracket(low, high, 3)
        lines.append(f"The rule's worst case is {times} times the minimax rule's.")
    lines.append(f"Regret is measured against {guarantees.benchmark(game)}.")
    lines += guarantees.counting(game)
    if game.policy and not game.policy.allows(np.moveaxis(np.asarray(result.rule.table), -1, 0)):
        lines.append("The rule breaks the share bounds, which the minimax rule has to keep.")
    report(json, fields, lines)
    if plot:
        with picture(plot) as (ax,):
            mj.plots.regret(best, ax, rule=result.rule)
    if best.status == "interrupted":
        raise typer.Exit(INTERRUPTED)
