"""What `plan` returns."""

import dataclasses

from mmrjax.games.stopping.sequential import Sequential
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.stopping.looks import Looks
from mmrjax.runs.solution import Solution
from mmrjax.trials.stopping import words
from mmrjax.trials.stopping.protocol import looks_reached, protocol

_UNIT_DIGITS = 5


@dataclasses.dataclass(frozen=True)
class Plan:
    """The smallest `sizes` at which `rule` has a worst case of at most `target`, over all means.

    `max_regret` is the proven bound there. `tried` maps sizes that the search looked at to their
    worst case; where the sizes miss the target, the figure may be only a lower bound on it or,
    for a trial too large for a table, an upper bound.
    `relapses` are sizes shortly above `sizes` that are proven to miss the target again.

    Every trial smaller than `fewest` is proven to miss. That is `sizes` itself, unless a smaller
    trial ties with the target to within rounding, or the trial is too large for a table. Then it is
    a little smaller or, for a large trial and a named rule, None.

    All this holds in the `model`: the `"exact"` one, or the `"normal"` one if an SD was given.
    """

    sizes: tuple[int, ...]
    max_regret: float
    target: float
    rule: str
    relapses: tuple[tuple[int, ...], ...]
    tried: dict[tuple[int, ...], float] = dataclasses.field(repr=False)
    fewest: tuple[int, ...] | None = None
    model: str = "exact"


@dataclasses.dataclass(frozen=True, kw_only=True)
class StoppingPlan(Plan):
    """A trial that may stop at any of its `looks`, by the rule of its `solution`.

    `max_regret` is the proven worst case of the final choice alone. Whatever the means, the trial
    is expected to use at most `worst_units`, all arms together. No rule for these looks meets the
    target with a figure below `least_units`. `sizes` are the last look's, and `fixed_sizes` those
    of the trial that never stops early.
    """

    looks: Looks
    worst_units: float
    least_units: float
    fixed_sizes: tuple[int, ...]
    solution: Solution = dataclasses.field(repr=False)

    def __str__(self) -> str:
        """What the plan promises, and then for each look the sizes and when to stop."""
        return "\n".join([*self._promise(), "", *protocol(self.solution)])

    def _promise(self) -> list[str]:
        game = self.solution.game
        assert isinstance(game, Sequential)
        means = "all means" if game.where is None else f"all means that satisfy {game.where}"
        *_, last = looks_reached(self.solution.rule)
        regret = rounded(self.max_regret, up=True, digits=6)
        worst = rounded(self.worst_units, up=True, digits=_UNIT_DIGITS)
        least = rounded(self.least_units, up=False, digits=_UNIT_DIGITS)
        return [
            f"For {means}, this plan's regret is at most {regret}, and it is expected to use at "
            f"most {worst} units in all.",
            f"It never uses more than {sum(last)}. A trial that cannot stop early uses "
            f"{sum(self.fixed_sizes)}.",
            f"No rule for these looks meets the target with fewer than {least} expected units in "
            "its worst case.",
            *words.on_normal_means(game),
            *words.counting(game),
        ]
