"""mmrjax solve"""

from pathlib import Path
from typing import Annotated

import typer

from mmrjax.cli import options as o
from mmrjax.cli.output import INTERRUPTED, note, report
from mmrjax.cli.pictures import picture, require_picture
from mmrjax.storage.atomic import require_writable


def solve(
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
    solver: o.Solver = None,
    grid: o.Grid = None,
    steps: o.Steps = None,
    seconds: o.Seconds = None,
    atol: o.Atol = None,
    rtol: o.Rtol = None,
    dtype: Annotated[str, o.option("NAME", "float64 (default) or float32.")] = "float64",
    certify: Annotated[bool, o.flag("--certify", "Add a bound for all means to a grid's.")] = False,
    out: Annotated[Path | None, o.option("FILE", "Save the solution.")] = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Find a design's minimax-regret rule, with bounds on its worst case.

    --plot draws its regret and the least favourable prior; for three or more arms, convergence.
    """
    require_picture(plot, out)
    import mmrjax as mj
    from mmrjax.numerics.rounding import rounded, state_in_words

    restrictions = o.policy_options(share_lower, share_upper, benchmark)
    restrictions |= o.payoff_option(values, costs, caution, observed)
    game = o.game_from(
        sizes, total, probabilities, status_quo=status_quo, where=where, **restrictions
    )
    if out:
        require_writable(out)
    chosen, limits = o.solving(
        solver, grid=grid, max_steps=steps, max_seconds=seconds, atol=atol, rtol=rtol
    )
    solution = mj.solve(game, chosen, dtype=dtype, **limits)
    names = ("lower", "upper", "gap", "grid", "steps", "status", "solver")
    fields = {name: getattr(solution, name) for name in names}
    lines = [f"{name:11}{text}" for name, text in solution.summary().items()]
    try:
        if out:
            solution.save(out)
            note(f"Saved the solution to {out}.")
        if certify:
            worst = mj.max_regret(game, solution.rule)
            fields |= {"certified_upper": worst.upper, "certified_means": worst.means.tolist()}
            lines.append(
                f"{'certified':11}{rounded(worst.upper, up=True)} for all allowed means, "
                f"with the worst case at {state_in_words(worst.means, worst.lower)}"
            )
    finally:  # A file that cannot be written must not cost the bounds too.
        report(json, fields, lines)
    if plot:
        with picture(plot) as (ax,):
            (
                mj.plots.regret
                if len(game.trial_design().counts) <= 2 or solution.solver == "index-rule"
                else mj.plots.convergence
            )(solution, ax)
    if solution.status == "interrupted":
        raise typer.Exit(INTERRUPTED)
