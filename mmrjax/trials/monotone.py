"""From a minimax rule to a monotone one that follows the evidence wherever it can afford to.

A linear program makes as few departures from the evidence as keep regret near the value in a list
of states. States where its rule does worse join the list, until there are none. Only samples near
a boundary between choices are free, and those that symmetry ties together share their variables.
"""

import math
import time

import highspy
import numpy as np
from scipy import sparse

from mmrjax.games.stakes import Stakes
from mmrjax.nature.problem import Problem
from mmrjax.nature.trial_problem import TrialProblem
from mmrjax.numerics.programs import add_rows, quiet_highs

TOLERANCE = 1e-7
_MOST_ROUNDS, _BATCH = 40, 40
# So many free samples cost little; and a sample this improbable is not worth freeing.
_CHEAP, _UNREACHED = 1500, 1e-6
# A departure from the evidence costs at most 1. Regret above the target costs this for each
# variable, in units of the value, so that the target is missed only if it cannot be met.
_PENALTY = 1e3
# Coefficients this far below the value are left to the proof, which has the last word.
_NEGLIGIBLE = 1e-6
_INFINITY = highspy.kHighsInf


def worst_fall(problem: Problem, rule: np.ndarray) -> float:
    """The most that one more success lowers an arm's probability."""
    flat, arms = rule.reshape(len(rule), -1), range(len(problem.counts))
    pairs = ((flat[arm], *problem.samples.successors(arm)) for arm in arms)
    return max(float((own[fewer] - own[more]).max(initial=0)) for own, fewer, more in pairs)


def monotone_rule(
    problem: TrialProblem,
    minimax: np.ndarray,
    states: np.ndarray,
    lower: float,
    slack: float,
    deadline: float,
) -> tuple[np.ndarray, float] | None:
    """A monotone rule and a proven bound on its regret, which is near `lower * (1 + slack)` if any
    monotone rule's is. `states` are the first to list. None if no such rule was found."""
    program = _Program(problem, minimax, max(lower, float(problem.zero_gap)), slack)
    best = None
    for _ in range(_MOST_ROUNDS):
        program.add_states(states)
        if (found := program.solve(deadline)) is None:
            break
        rule, floor = found
        margin = slack * program.value
        worst, upper, _ = problem.survey(floor, margin / 4, deadline + 1).worst(problem, rule, None)
        upper = float(problem.widened(np.float64(upper), np.float64(upper), 0)[1])  # pyright: ignore[reportArgumentType]
        if worst_fall(problem, rule) <= 10 * TOLERANCE and (best is None or upper < best[1]):
            best = rule, upper
        if upper <= floor + 2 * margin or time.monotonic() > deadline:
            break
        states = np.asarray(
            problem.spread(np.asarray(worst), _BATCH * max(len(problem.counts) - 1, 1))
        )
    return best


def levelled(
    problem: Problem, rule: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float] | None:
    """For two choices and fixed sizes: the mean of the nearest monotone rules above and below, and
    a proven bound on its regret."""
    if problem.choices > 2 or rule.shape[1:] != problem.counts or problem.policy.whole_rules:
        return None
    # The first choice gains from the first arm's successes, and from the second's failures.
    second = tuple(range(1, rule.ndim - 1))
    rising = np.flip(rule[0], second)
    above, below = rising, np.flip(rising)
    for axis in range(rising.ndim):
        above, below = np.maximum.accumulate(above, axis), np.minimum.accumulate(below, axis)
    first = np.flip(above + np.flip(below), second) / 2
    rule = np.stack([first, 1 - first])
    upper = np.asarray(problem.survey(None, tolerance).worst(problem, rule, None).upper)
    return rule, float(problem.widened(upper, upper, 0)[1])


def _evidence(problem: TrialProblem) -> tuple[np.ndarray, np.ndarray]:
    """A monotone rule that follows the evidence, and how strongly that speaks against each
    choice."""
    parts, policy = problem.parts, problem.policy
    means, box = (
        parts.design.estimates(),
        parts.states.region.box if parts.states.is_polytope else None,
    )
    if box:  # Sample means outside their range count as its end, and settle only ties.
        means = [
            np.clip(x, float(a), float(b)) * (1 - 1e-6) + 1e-6 * x for x, a, b in zip(means, *box)
        ]
    zeros = np.zeros(problem.samples.shape)
    losses = Stakes(
        zeros, parts.payoff.stakes(parts.states.with_known(means), lambda _: zeros).gains
    ).losses()
    costs = np.asarray(policy.costs(losses))
    favoured = np.ones(costs.shape, bool) if box else problem.diffuse()[1]
    if (
        box
        or favoured.dtype != bool
        or worst_fall(problem, np.asarray(policy.rule(favoured / favoured.sum(0)))) > TOLERANCE
    ):
        # The best action for the sample means, among those that are ever worth taking.
        costs[~favoured.reshape(len(costs), -1).any(1)] = np.inf
        favoured = costs <= costs.min(0) + 1e-15
    rule = np.asarray(problem.symmetrised(policy.rule(favoured / favoured.sum(0))))
    against = np.clip(losses - losses.min(0), 1e-3, 1) * (
        rule < rule.max(0) if not parts.restricted else losses > losses.min(0)
    )
    return rule, np.asarray(against)


class _Program:
    """The variables are the free samples' probabilities, and last the excess over the target."""

    def __init__(
        self, problem: TrialProblem, minimax: np.ndarray, value: float, slack: float
    ) -> None:
        self.problem, self.value, self.target = problem, value, 1 + slack
        self.default, departures = _evidence(problem)
        default = self.default.reshape(problem.choices, -1)
        self.pairs = [problem.samples.successors(arm) for arm in range(len(problem.counts))]
        self.free = self._free(default, minimax.reshape(default.shape))

        numbers = np.arange(default.size).reshape(self.default.shape)
        images = [s.of_rule(numbers, problem.samples) for s in problem.symmetries]
        firsts = np.minimum.reduce([numbers, *images]).reshape(default.shape)[:, self.free]
        _, at, ids = np.unique(firsts, return_index=True, return_inverse=True)
        self.ids, count = ids.reshape(firsts.shape), len(at)
        self.gather = sparse.csr_array((np.ones(ids.size), (np.arange(ids.size), ids.ravel())))
        self.start = default[:, self.free].ravel()[at]

        self.highs = quiet_highs(primal_feasibility_tolerance=TOLERANCE / 10)
        ends = [
            np.broadcast_to(np.reshape(end, (-1, 1)), firsts.shape).ravel()[at]
            for end in problem.policy.share_bounds()
        ]
        self.highs.addVars(count + 1, np.append(ends[0], 0), np.append(ends[1], _INFINITY))
        objective = departures.reshape(default.shape)[:, self.free].ravel() @ self.gather
        objective = np.append(objective, _PENALTY * max(count, 1))
        self.highs.changeColsCost(count + 1, np.arange(count + 1, dtype=np.int32), objective)
        columns = np.unique(np.sort(self.ids, 0), axis=1)
        rows = np.tile(np.arange(columns.shape[1]), len(columns))
        add_rows(
            self.highs, sparse.csr_array((np.ones(columns.size), (rows, columns.ravel()))), 1, 1
        )
        self._require_monotone(default)

    def _free(self, default: np.ndarray, minimax: np.ndarray) -> np.ndarray:
        """The samples near those where the evidence changes its choice, or minimax overrules it."""
        doubt = np.asarray(self.problem.diffuse()[0]).reshape(-1, default.shape[1]).max(0)
        wanted = (minimax > default + 0.05) & (doubt > _UNREACHED * doubt.max())
        # A monotone rule that gives a choice more here must do so wherever that looks better still.
        for own, room, choice in zip(
            wanted, default < default.max(1, keepdims=True), range(len(default))
        ):
            size = -1
            while size < (size := own.sum()):
                for arm, pair in enumerate(self.pairs):
                    source, target = pair if arm == choice else pair[::-1]
                    own[target] |= own[source] & room[target]
        marked = wanted.any(0)
        for fewer, more in self.pairs:
            changes = abs(default[:, fewer] - default[:, more]).max(0) > 0
            marked[fewer[changes]] = marked[more[changes]] = True
        # Add a margin around them, as wide as stays cheap.
        size = -1
        while size < (size := marked.sum()) < _CHEAP:
            before = marked.copy()
            for fewer, more in self.pairs:
                marked[fewer] |= before[more]
                marked[more] |= before[fewer]
        marks = np.broadcast_to(marked.reshape(self.problem.samples.shape), self.default.shape)
        return np.flatnonzero(self.problem.symmetrised(1.0 * marks)[0])

    def _require_monotone(self, default: np.ndarray) -> None:
        ids = np.full(default.shape, -1)
        ids[:, self.free] = self.ids
        for arm, (fewer, more) in enumerate(self.pairs):
            # A sample that is not free stands in the bound instead.
            ends = np.stack([ids[arm, more], ids[arm, fewer]])
            least = default[arm, fewer] * (ends[1] < 0) - default[arm, more] * (ends[0] < 0)
            *ends, least = np.unique(np.vstack([ends, least])[:, ends[0] != ends[1]], axis=1)
            ends, rows = np.array(ends, int), np.tile(np.arange(len(least)), (2, 1))
            entries = (
                np.broadcast_to([[1.0], [-1.0]], ends.shape)[ends >= 0],
                (rows[ends >= 0], ends[ends >= 0]),
            )
            add_rows(
                self.highs,
                sparse.csr_array(entries, (len(least), len(self.start))),
                least,
                _INFINITY,
            )

    def add_states(self, states: np.ndarray) -> None:
        losses, rows = self.problem.sites(states)
        joint = np.asarray(self.problem.parts.design.joint(rows, self.free))
        costs = (np.asarray(losses).T[:, :, None] * joint[:, None]).reshape(len(states), -1)
        costs = costs @ self.gather / self.value
        costs[abs(costs) < _NEGLIGIBLE * min(self.target - 1, 1e-3) * 1e3] = 0
        fixed = self.problem.regrets_at(self.default, states) / self.value - costs @ self.start
        add_rows(
            self.highs,
            sparse.csr_array(np.c_[costs, -np.ones(len(states))]),
            -_INFINITY,
            np.asarray(self.target - fixed),
        )

    def solve(self, deadline: float) -> tuple[np.ndarray, float] | None:
        """The program's rule, and its highest regret in the listed states."""
        left = max(deadline - time.monotonic(), 0.1) if deadline < math.inf else _INFINITY
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        *shares, excess = self.highs.getSolution().col_value
        rule = self.default.reshape(self.problem.choices, -1).copy()
        own = np.array(shares)[self.ids]
        own[own < TOLERANCE / 10] = 0
        rule[:, self.free] = own / own.sum(0)
        rule = self.problem.policy.nearby(rule.reshape(self.default.shape))
        return rule, (self.target + excess) * self.value
