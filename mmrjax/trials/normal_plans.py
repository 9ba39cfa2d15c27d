"""A trial's size in the normal model, where an arm's standard error is its SD over root n."""

import bisect
import dataclasses
import math
from fractions import Fraction

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.games.normal import NormalEstimates
from mmrjax.games.normal_rules import require_plain_means
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.nature.max_regret import max_regret
from mmrjax.runs.solve import solve
from mmrjax.solvers.trial_sizes.goal import Found, OutOfReach
from mmrjax.trials.planned_trials import sizes_at

# The size is forecast from the last one tried, at most so many times. With a whole ratio, the first
# forecast is right.
_MOST_FORECASTS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class NormalTrials:
    """Trials that differ only in their multiple of the arms' `ratio`, and a `rule` for them."""

    ratio: tuple[Fraction, ...]
    deviations: Float[np.ndarray, " arms"]
    status_quo: float | None
    payoff: AbstractPayoff | None
    rule: str
    level: float
    # The lower and the upper bound at each multiple that has been tried.
    _bounds: dict[int, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def sizes(self, multiple: int) -> tuple[int, ...]:
        return sizes_at(self.ratio, multiple)

    def game(self, multiple: int) -> NormalEstimates:
        errors = self.deviations / np.sqrt(np.array(self.sizes(multiple), float))
        return NormalEstimates(errors, self.status_quo, payoff=self.payoff)

    def smallest(self, target: float, largest: int) -> tuple[Found, int | None]:
        """A multiple that meets the target, and the least that is not proven to miss it."""
        model = self.game(1).normal_model()
        if self.rule != "minimax":
            require_plain_means(self.game(1), self.rule)
        if self.rule != "minimax" and np.ptp(model.costs) > 0:
            raise InputError(
                f"The {self.rule} rule ignores costs, so its regret does not fall to 0 as the "
                "trial grows. Plan for the minimax rule."
            )
        multiple = 1
        for _ in range(_MOST_FORECASTS):
            multiple = self._forecast(multiple, target, largest)
        while self._upper(multiple) > target:
            multiple = self._forecast(multiple, target, largest)
        # With two choices the bounds agree, so each smaller size can be settled.
        while model.choices == 2 and multiple > 1 and self._upper(multiple - 1) <= target:
            multiple -= 1

        tried = {each: upper for each, (_, upper) in self._bounds.items()}
        is_known_to_fall = self.rule == "minimax" or model.choices == 2
        fewest = self._fewest(multiple, target) if is_known_to_fall else None
        return Found(multiple, is_smallest=fewest == multiple, tried=tried), fewest

    def _upper(self, multiple: int) -> float:
        if multiple not in self._bounds:
            self._bounds[multiple] = self._bracket(self.game(multiple))
        return self._bounds[multiple][1]

    def _bracket(self, game: NormalEstimates) -> tuple[float, float]:
        if self.rule == "minimax":
            found = solve(game, progress=False)
        elif self.rule == "z-test":
            found = max_regret(game, z_test(game, self.level))
        else:
            found = max_regret(game, empirical_success(game))
        return float(found.lower), float(found.upper)

    def _forecast(self, multiple: int, target: float, largest: int) -> int:
        """Regret is in proportion to the standard errors, and so falls as the root of the size."""
        excess = self._upper(multiple) / target
        forecast = multiple * excess * excess
        if forecast > largest:
            raise OutOfReach(forecast)
        return max(math.ceil(forecast), 1)

    def _fewest(self, enough: int, target: float) -> int:
        """A smaller trial's standard errors are all larger by some factor, and its regret too."""

        def may_meet(multiple: int) -> bool:
            for other, (lower, _) in self._bounds.items():
                shrinkage = np.divide(self.sizes(other), self.sizes(multiple)).min()
                if lower * math.sqrt(shrinkage) > target:
                    return False
            return True

        return 1 + bisect.bisect_left(range(1, enough), True, key=may_meet)
