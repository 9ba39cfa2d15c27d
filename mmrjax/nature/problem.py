"""A game as solvers see it. docs/extending.md lists the members that a solver may use.

There is one class of problem. It holds its parts, and passes each question to the one that knows.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, Self, cast, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree
from typing_extensions import TypeVar

from mmrjax.games.base import AbstractGame
from mmrjax.games.symmetry import Group, symmetrised
from mmrjax.nature import folding
from mmrjax.nature import ties as tie_rules
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.forms import AbstractForm, sample_copies
from mmrjax.nature.grid.section import Section, Sectioned
from mmrjax.nature.spaces.base import AbstractSpace, AbstractTableSpace, Diffuse, Numbering
from mmrjax.numerics.arrays import Array, Scalar, maximum, namespace
from mmrjax.numerics.modules import Part
from mmrjax.numerics.rounding import ROUNDINGS_PER_STEP
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import AbstractRuleSet, Marks
from mmrjax.rules.rule import RuleLike
from mmrjax.rules.samples import Samples

Space = TypeVar("Space", bound=AbstractSpace, default=AbstractTableSpace, covariant=True)
Method = TypeVar("Method", bound=Callable[..., object])


class _IfNumbered:
    """A method that is absent from a problem whose states are not numbered."""

    def __init__(self, method: Callable[..., object]) -> None:
        self.method = method

    def __get__(self, problem: "Problem | None", owner: type) -> Callable[..., object]:
        if problem is None:
            return self.method
        _numbering_of(problem)
        return functools.partial(self.method, problem)


def _if_numbered(method: Method) -> Method:
    return cast(Method, _IfNumbered(method))


def _numbering_of(problem: "Problem[AbstractSpace]") -> Numbering:
    numbering = problem.space.numbering
    if numbering is None:
        raise AttributeError(
            "Over all means the states are not numbered, so nothing goes through every one of "
            "them. Give a grid, or use regrets_at, losses_at and nature.worst."
        )
    return numbering


@final
class Problem(Part, Generic[Space]):
    """A game, made ready for a solver.

    Attributes:
        game: The game that this came from. A compiled run does without it.
        space: The states that nature may use, and what each choice loses in them.
        policy: The rules that the policymaker may use.
        nature: The search for a rule's worst state.
        form: How rules are held. As tables, they have the shape `(choices, *samples)`.
        allowance: What rounding can have done to a bound.
        loss_range: A bound on differences in regret.
        zero_gap: The gap at which a value of 0 counts as found.
        grid: The grid to which nature is confined, if any.
        counts: How many results each arm can show. A game that is written out has no arms.

    With symmetries, a state stands for an even mixture of its images, and every rule must be
    symmetric.
    """

    game: AbstractGame | None
    space: Space
    policy: AbstractRuleSet
    nature: AbstractNature
    form: AbstractForm = eqx.field(static=True)
    allowance: Allowance
    loss_range: Scalar
    zero_gap: Scalar
    grid: int | None = eqx.field(static=True)
    counts: tuple[int, ...] = eqx.field(static=True)

    def __repr__(self) -> str:
        return f"Problem({self.game}, grid={self.grid})"

    def without_game(self) -> Self:
        """This problem with `game` set to None, so that it holds none of the game's code."""
        return eqx.tree_at(lambda problem: problem.game, self, None, is_leaf=lambda x: x is None)

    # Rules.

    @property
    def samples(self) -> Samples:
        return self.form.samples

    @property
    def choices(self) -> int:
        return self.form.choices

    @property
    def symmetries(self) -> Group:
        return self.form.symmetries

    def as_rule(self, rule: RuleLike) -> PyTree:
        """A `Rule`, a table or a function of the sample, checked and in the problem's form."""
        return self.form.held(self.space.tabulated(rule))

    def symmetrised(self, rule: Table) -> Table:
        """The average of the images of a rule, or of losses."""
        return symmetrised(self.symmetries, rule, self.samples)

    def sample_copies(self) -> Int[np.ndarray, " samples"]:
        """How many samples each flattened one stands for: 0 unless it is the first image."""
        return sample_copies(self.samples, self.symmetries)

    # A few states at a time.

    def means(self, states: Array) -> Float[Array, "states parameters"]:
        """The means in some states."""
        return self.space.means(states)

    def locate(self, means: Float[np.ndarray, "states _"]) -> np.ndarray:
        """The states that have these means."""
        return self.space.locate(means)

    def regrets_at(self, rule: PyTree, states: np.ndarray) -> Float[Array, " states"]:
        """The regret of `rule` in some states."""
        return self.space.regrets_at(rule, states)

    # Where rules are tables.

    @property
    def start(self: "Problem") -> Table:
        """A rule that the policy allows."""
        return self.space.first_rule()

    @property
    def evidence(self: "Problem") -> Marks:
        """The actions that do best if each arm's mean is what the sample suggests."""
        return self.space.favoured_actions()

    @property
    def implies_last_choice(self: "Problem") -> bool:
        """Whether regret is computed without the last choice's table, as what the others leave."""
        return self.space.implies_last_choice

    def best_rule(
        self: "Problem", losses: Table, ties: str = "evidence"
    ) -> tuple[Table, Float[Array, ""]]:
        """The policymaker's best reply to `losses`, and its Bayes risk, a lower bound.

        Ties are split `"even"`ly, go to the `"first"` or `"last"` choice, or follow the
        `"evidence"`: the sample means, which matters where the prior does not reach.
        """

        def tie_rule(best: Marks) -> Marks:
            if self._can_fold:
                best = folding.with_unmarked_rows(best, self.samples)
            best = tie_rules.with_images(
                best, self.samples, self.policy, self.symmetries, self.choices
            )
            if ties == "even":
                return best
            if ties == "evidence":
                return tie_rules.by_evidence(best, self.evidence)
            return tie_rules.last(best) if ties == "last" else tie_rules.first(best)

        return self.policy.reply(losses, tie_rule)

    def folded(self, losses: Table) -> Table:
        """Symmetric `losses` in less room, if possible. `best_rule` takes any mixture of such."""
        return folding.folded(losses) if self._can_fold else losses

    @property
    def _can_fold(self) -> bool:
        return folding.can_fold(self.samples, self.policy, self.symmetries)

    def losses_at(self: "Problem", states: np.ndarray, weights: np.ndarray) -> Table:
        """Each choice's loss under a prior on some states, jointly with each sample."""
        return self.space.losses_at(states, weights)

    def costs_at(
        self: "Problem", states: np.ndarray, at: np.ndarray
    ) -> Float[Array, "actions states at"]:
        """Each action's part of the regret in each state, at some of the flattened samples."""
        return self.policy.costs_in_states(
            lambda: self.space.sample_losses(states, at),
            lambda rule: self.space.regrets_at(rule, states),
        )

    def survey(
        self: "Problem", floor: float | None, tolerance: float, deadline: float = math.inf
    ) -> AbstractNature:
        """A search for many states where regret exceeds `floor`, which bounds it to `tolerance`.

        Without a floor it seeks only the worst. Its memory says whether it gave up early, at
        `deadline` or at its limit on work.
        """
        return self.space.survey(floor, tolerance, deadline)

    def spread(self: "Problem", states: np.ndarray, count: int) -> np.ndarray:
        """At most `count` of `states` that stand for them all, preferring the earlier ones."""
        return self.space.spread(states, count)

    def diffuse(self: "Problem") -> Diffuse:
        """Each action's cost under a prior spread over all states, and the actions it favours."""
        return self.space.diffuse()

    def known_rule(self: "Problem") -> Table | None:
        """The minimax rule, if a formula gives it."""
        return self.space.known_rule()

    # Where states are numbered. On other problems these members are absent.

    @property
    def shape(self) -> tuple[int, ...]:
        """The points on each axis of the grid. A list of states has one axis."""
        return _numbering_of(self).shape

    @property
    def state_count(self) -> int:
        return math.prod(self.shape)

    @property
    def allowed(self) -> Bool[Array, " states"]:
        """The states on which a prior may put weight."""
        return _numbering_of(self).allowed

    @_if_numbered
    def regrets(self, rule: Table) -> Float[Array, " states"]:
        """The regret of `rule` in every state, allowed or not."""
        return _numbering_of(self).regrets(rule)

    @_if_numbered
    def losses(self, weights: Float[Array, " states"]) -> Table:
        """Each choice's loss under a prior, jointly with each sample."""
        return _numbering_of(self).losses(weights)

    @_if_numbered
    def state_losses(self, state: Int[Array, ""]) -> Table:
        """`losses` for a prior on one state, at the cost of one outer product."""
        return _numbering_of(self).state_losses(state)

    @_if_numbered
    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        """Nature's best reply: an allowed state, and the regret there, an upper bound."""
        return _numbering_of(self).worst_state(rule)

    @_if_numbered
    def rough_value(self) -> Scalar:
        """The order of size of the regrets that matter near the solution."""
        return _numbering_of(self).rough_value()

    @_if_numbered
    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        """Blocks of regrets, -inf where not allowed, each after the number of its first state."""
        return _numbering_of(self).slabs(rule)

    # Where states form a grid.

    @_if_numbered
    def section(self, axes: Sequence[Array]) -> Section:
        """The states whose place on each axis of the grid is among that axis's `axes`."""
        return cast(Sectioned, self.space).section(axes)

    @_if_numbered
    def spread_axes(self, counts: Sequence[int]) -> list[Array]:
        """So many places on each axis, evenly over the allowed states that symmetry leaves."""
        return cast(Sectioned, self.space).spread_axes(counts)

    # For the loop that runs a solver, and for the final check.

    def written_out(self, states: Array, weights: Array) -> tuple[Array, Array]:
        """The means and weights of a prior, with each state's images."""
        xp = namespace(self, states)
        images = self.space.images(states)
        return self.means(xp.concatenate(images)), xp.tile(weights, len(images)) / len(images)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of a prior that is on allowed states."""
        return self.space.admitted(states, weights)

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        """The most that rounding can have moved each of two bounds in `steps` steps."""
        return self.allowance.below(lower, steps), self.allowance.above(upper, steps)

    def least_value(self) -> float:
        return self.allowance.least_value

    def widened(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Array, Array]:
        """Computed bounds on the value, moved outwards so that they are true."""
        below, above = self.rounding(lower, upper, steps)
        return maximum([lower - below, self.least_value()]), upper + above

    def lower_bound(self, risk: float, summed_states: int) -> float:
        """Lemma 1.3. The value is at least a computed Bayes risk less its allowance for rounding.

        The `risk` was a sum over so many states.
        """
        computed = np.asarray(risk, np.float64)
        # The allowance counts steps of averaging, each of which is worth several additions.
        steps = math.ceil(summed_states / ROUNDINGS_PER_STEP)
        lower, _ = self.widened(computed, computed, steps)
        return float(lower)

    def proven_risk(self: "Problem", states: np.ndarray, weights: np.ndarray) -> float:
        """A true lower bound on the value, from `weights` that sum to 1 on allowed `states`."""
        risk = self.policy.least_risk(self.losses_at(states, weights))
        return self.lower_bound(float(risk), len(states))

    def bracket(
        self, rule: PyTree, claimed: float, suspects: np.ndarray | None = None
    ) -> tuple[float, float]:
        """Proven bounds on the highest regret of `rule`, for which a solver has `claimed` one.

        `suspects` are states in which the solver found the regret to be high.
        """
        suspects = np.zeros(0) if suspects is None else suspects
        attained, upper = self.space.bracket(rule, claimed, suspects)
        below, above = self.rounding(np.asarray(attained), np.asarray(upper), 0)
        return float(attained - below), float(upper + above)
