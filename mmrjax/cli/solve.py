"""mmrjax solve"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmrjax.cli import options
from mmrjax.cli.game_options import DesignFlags, PayoffFlags, PolicyFlags, SolverFlags
from mmrjax.cli.options import option, switch, with_flag_groups
from mmrjax.cli.output import INTERRUPTED, Fields, note, report
from mmrjax.cli.pictures import require_picture, save_picture
from mmrjax.cli.state_words import worst_state
from mmrjax.errors import InputError
from mmrjax.storage.atomic import require_writable

if TYPE_CHECKING:
    from mmrjax.games.base import AbstractGame
    from mmrjax.runs.solution import Solution

# The longest heading, "certified", and two spaces.
_HEADING_WIDTH = 11


@with_flag_groups
def solve(
    *,
    design: DesignFlags,
    payoff: PayoffFlags,
    policy: PolicyFlags,
    solving: SolverFlags,
    dtype: Annotated[str, option("NAME", "float64 (default) or float32.")] = "float64",
    certify: Annotated[bool, switch("--certify", "Add a bound for all means to a grid's.")] = False,
    out: Annotated[Path | None, option("FILE", "Save the solution.")] = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Find a design's minimax-regret rule, with bounds on its worst case.

    --plot draws its regret and the least favourable prior; for a table with three or more
    arms, convergence.
    """
    require_picture(plot, out)
    import mmrjax as mj

    game = design.game(payoff, policy)
    _require_use_for_grid(game, solving)
    if out:
        require_writable(out)
    solution = mj.solve(game, solving.named_solver(), dtype=dtype, **solving.limits())
    fields = _fields(solution)
    lines = [_line(heading, text) for heading, text in solution.summary().items()]
    try:
        if out:
            solution.save(out)
            note(f"Saved the solution to {out}.")
        if certify:
            certified_fields, certified_line = _certificate(game, solution)
            fields |= certified_fields
            lines.append(certified_line)
    finally:  # A file that cannot be written must not cost the bounds too.
        report(json, fields, lines)
    if plot:
        _draw(plot, game, solution)
    if solution.status == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _require_use_for_grid(game: "AbstractGame", solving: SolverFlags) -> None:
    from mmrjax.games.stopping.normal import NormalLooks

    if solving.grid is not None and isinstance(game.stopping_model(), NormalLooks):
        raise InputError("With --sd the bounds hold for all means, so leave out --grid.")
    needs_no_cells = solving.solver in (None, "index-search")
    if solving.grid is not None and needs_no_cells and game.normal_model() is not None:
        raise InputError(
            "In the normal model --grid is a number of cells, and this solver uses none. Leave it "
            "out, or add --solver fictitious-play or mirror-descent."
        )


def _fields(solution: "Solution") -> Fields:
    return {
        "lower": solution.lower,
        "upper": solution.upper,
        "gap": solution.gap,
        "grid": solution.grid,
        "steps": solution.steps,
        "status": solution.status,
        "solver": solution.solver,
        "variant": solution.variant,
    }


def _line(heading: str, text: str) -> str:
    return heading.ljust(_HEADING_WIDTH) + text


def _certificate(game: "AbstractGame", solution: "Solution") -> tuple[Fields, str]:
    """The rule's worst case over all allowed means, for JSON and in words."""
    import mmrjax as mj
    from mmrjax.numerics.rounding import rounded

    worst = mj.max_regret(game, solution.rule)
    fields: Fields = {"certified_upper": worst.upper, "certified_means": worst.means.tolist()}
    bound = rounded(worst.upper, up=True)
    state = worst_state(game, worst.means, worst.lower)
    text = f"{bound} for all allowed means, with the worst case at {state}"
    return fields, _line("certified", text)


def _draw(path: Path, game: "AbstractGame", solution: "Solution") -> None:
    from mmrjax import plots
    from mmrjax.games.base import has_normal_outcomes
    from mmrjax.plots.states import unknown_means
    from mmrjax.rules.scores import AbstractScoreRule

    # These are drawn along one line, however many arms there are.
    is_on_a_line = has_normal_outcomes(game) or isinstance(solution.rule, AbstractScoreRule)
    if is_on_a_line or unknown_means(game) <= 2:
        save_picture(path, lambda ax: plots.regret(solution, ax))
    else:
        save_picture(path, lambda ax: plots.convergence(solution, ax))
