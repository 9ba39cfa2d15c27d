"""mmrjax plan"""

from typing import Annotated

from mmrjax.cli import options as o
from mmrjax.cli.output import listed, report
from mmrjax.cli.pictures import picture, require_picture


def plan(
    regret: Annotated[float, o.option("X", "The worst-case regret to reach.")],
    ratio: Annotated[
        str | None, o.option("A,B", "The arms' relative sizes. Default equal.")
    ] = None,
    status_quo: o.StatusQuo = None,
    where: o.Where = None,
    values: o.Values = None,
    costs: o.Costs = None,
    caution: o.Caution = None,
    observed: o.Observed = None,
    rule: Annotated[
        str, o.option("NAME", "minimax (default), empirical-success or z-test.")
    ] = "minimax",
    level: o.Level = 0.05,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Find the smallest trial whose worst-case regret meets a target.

    --plot draws regret against the sizes that were tried.
    """
    require_picture(plot)
    import mmrjax as mj
    from mmrjax.games.serialization import trial_game
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.guarantees import counting

    shares = o.number_list(ratio, "--ratio")
    design = {"status_quo": status_quo, "where": where} | o.payoff_option(
        values, costs, caution, observed
    )
    found = mj.plan(regret, ratio=shares, rule=rule, level=level, **design)
    names = ("sizes", "max_regret", "rule", "relapses", "fewest")
    fields, verdict = (
        {name: getattr(found, name) for name in names},
        "are the smallest in this ratio that will do",
    )
    if found.fewest != found.sizes:
        limit = (
            f"In this ratio, no arms smaller than {listed(found.fewest)} can"
            if found.fewest
            else "Somewhat smaller ones may too"
        )
        verdict = f"will do. {limit}"
    lines = [
        f"Arms of {listed(found.sizes)} units ({sum(found.sizes)} in all) {verdict}.",
        f"The {rule} rule's worst-case regret is then at most "
        f"{rounded(found.max_regret, up=True, digits=6)}, for all "
        f"means{f' that satisfy {where}' if where else ''}.",
    ]
    lines += counting(trial_game(sizes=found.sizes, **design))
    if found.relapses:
        sizes = "; ".join(map(listed, found.relapses))
        lines.append(
            f"Larger is not always better for this rule. These sizes miss the target: {sizes}."
        )
    report(json, fields, lines)
    if plot:
        with picture(plot) as (ax,):
            mj.plots.trial_size(found, ax)
