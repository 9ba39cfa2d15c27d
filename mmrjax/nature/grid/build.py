"""Putting a trial's game on a grid: its bases, its losses and the symmetries that survive."""

import dataclasses

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.parts import Parts
from mmrjax.games.stakes import Stakes, same_losses
from mmrjax.games.symmetry import Symmetry, subgroup
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.grid.finite import SLAB
from mmrjax.nature.grid.game import GridGame
from mmrjax.nature.lattice import lattice_on
from mmrjax.nature.problem import Table
from mmrjax.nature.trial_problem import evidence_for, shared_fields
from mmrjax.numerics.arrays import Array, is_traced, maximum, namespace
from mmrjax.numerics.memory import require_memory

_MAX_POINTS = 2**31 - 1
GRID_REMEDY = "Lower `grid`, or use ColumnGeneration without a grid"


def grid_game(
    game: AbstractGame,
    parts: Parts,
    grid: int,
    nature: AbstractNature,
    start: Table | None,
    symmetric: bool,
) -> GridGame:
    """With `symmetric`, play keeps to the symmetries that the game shares with `start`."""
    mask, points = parts.states.on_grid(grid), np.arange(grid + 1) / grid
    bases = [parts.design.rows(arm, points) for arm in range(parts.states.arms)]
    linear, table, losses = parts.payoff.linear, None, None
    if linear is None or parts.rivals.whole_rules:
        table = _tabulated(lattice_on(parts, [points] * len(bases), bases).stakes, mask, grid)
    if linear is None:
        assert table is not None
        losses = Stakes(table[0], list(table[1:])).losses()
        scale = maximum([losses.max(), 0]) + maximum([-losses.min(), 0])
        scale = namespace(scale).where(scale > 0, scale, 1.0)
        least = losses.min(0) if mask is None else losses.min(0)[mask]
        informed = 0.0 if parts.relative else least.max()
    else:
        scale, informed = linear.scale, 0.0

    samples = parts.design.samples

    def keeps(symmetry: Symmetry) -> bool:
        if mask is not None and not np.array_equal(symmetry.of_lattice(mask), mask):
            return False
        if start is not None and abs(symmetry.of_rule(start, samples) - start).max() > 1e-15:
            return False
        choices = symmetry.choices(parts.payoff.choices)
        return losses is None or all(
            same_losses(symmetry.of_lattice(losses[old]), new, scale)
            for old, new in zip(choices, losses)
        )

    group = (
        subgroup(parts.symmetries(), keeps) if symmetric and not is_traced(start, losses) else ()
    )
    evidence = evidence_for(parts, group, scale)
    start = parts.rules.rule(evidence / evidence.sum(0)) if start is None else start
    parts = dataclasses.replace(parts, payoff=parts.payoff.tabulated())
    fields = shared_fields(game, parts, scale, group) | {"start": start, "evidence": evidence}
    arrays = {"points": points, "bases": bases, "mask": mask, "table": table, "informed": informed}
    return GridGame(nature=nature, grid=grid, **fields, **arrays)


def _tabulated(stakes: Stakes, mask: np.ndarray | None, grid: int) -> Array:
    """The stakes as one array, with zeros where nature cannot go."""
    xp = namespace(stakes)
    table = xp.stack(xp.broadcast_arrays(stakes.last, *stakes.gains))
    table = table if mask is None else xp.where(mask, table, 0)
    if not is_traced(table) and not (finite := np.isfinite(table).all(0)).all():
        means = tuple((np.argwhere(~finite)[0] / grid).tolist())
        raise InputError(
            f"The loss is NaN or infinite at the means {means}. Make it finite there, or leave "
            "those means out with `where`."
        )
    return table


def require_grid(parts: Parts, grid: int, scenarios: int) -> None:
    states, choices = parts.states, parts.payoff.choices
    points = (grid + 1) ** states.arms
    grids = 3 * states.count * (not states.is_polytope) + (states.where is not None)
    if parts.payoff.linear is None or parts.rivals.whole_rules:
        grids += 4 * choices + 2 * states.count
    floats = 4 * parts.design.footprint(choices) + 6 * (grid + 1) * sum(parts.design.counts)
    floats += grids * points + 6 * min(points, max(SLAB, points // (grid + 1)))
    require_memory(floats * scenarios, f"This game on grid {grid}", GRID_REMEDY)
    if points * scenarios > _MAX_POINTS:
        raise InputError(
            f"Grid {grid} has {points:.3g} points for {states.arms} unknown means, or "
            f"{8 * points / 2**30:.3g} GiB of memory as one array; the limit is "
            f"{_MAX_POINTS:.3g} points. {GRID_REMEDY}."
        )
