"""The game in which each arm has a normal estimate with a known standard error."""

from typing import NoReturn, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, Record, concrete, require_untraced
from mmrjax.games.normal_model import NormalModel
from mmrjax.games.payoffs import AbstractPayoff, Payoff, has_own_loss
from mmrjax.games.trial import DEFAULT_PAYOFF, MAX_ARMS
from mmrjax.numerics.arrays import Array, Scalar, is_traced, namespace, numbers, on_host
from mmrjax.numerics.modules import Fixed, overrides
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.estimates.base import AbstractEstimateRule
from mmrjax.rules.rule import Rule

# Within this factor of 1, numbers can be squared and multiplied without overflow.
_LARGEST_NUMBER = 1e75
# Beyond this factor, a cautious rule's regret comes from tails that its bounds cannot resolve.
_MOST_CAUTION = 1e9
# A standard error must be this far above the rounding of the known numbers that scores are
# compared with, and of the bound on bias.
_LEAST_RESOLUTION = 1e-12
_NO_TABLE = (
    "An estimate may be any number, so NormalEstimates has no table of samples and no grid of "
    "states. Use solve(game), game.regret(rule, means) and max_regret(game, rule)."
)


class NormalEstimates(AbstractGame):
    """Each arm has an independent normal estimate of its mean, with a known standard error.

    The means may be any numbers, and the bounds hold for all of them. One estimated effect is one
    arm against a status quo of 0. A solution's rule takes the estimates, on its last axis.

    Args:
        standard_errors: One positive number for each of 1 to 100 arms.
        status_quo: The known mean of a last choice, if there is one.
        bias: How far an estimate's expectation may lie from the true mean: one number, or one for
            each arm. A prior's states then end with each arm's expectation less its mean.
        payoff: A `Payoff` with costs, a value for each mean, and with two choices caution.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.NormalEstimates((1.0,), status_quo=0))
        >>> round(solution.upper, 6), solution.rule([0.3])
        (0.169971, array([1., 0.]))
    """

    standard_errors: Float[Array, " arms"]
    status_quo: Float[Array, ""] | None
    bias: Scalar
    payoff: AbstractPayoff

    def __init__(
        self,
        standard_errors: ArrayLike,
        status_quo: ArrayLike | None = None,
        bias: ArrayLike = 0,
        payoff: AbstractPayoff | None = None,
    ) -> None:
        self.standard_errors = _checked_errors(standard_errors)
        arms = len(self.standard_errors)
        self.status_quo = _checked_status_quo(status_quo, arms)
        self.bias = _checked_bias(bias, arms)
        self.payoff = _checked_payoff(payoff)
        if is_traced(self):
            self.normal_model()
            return
        with enable_x64():
            _require_solvable(on_host(self.normal_model()))

    def __repr__(self) -> str:
        return super().__repr__().replace(", payoff=Payoff())", ")")

    def trial_parts(self) -> None:
        return None

    def normal_model(self) -> NormalModel:
        if overrides(self, NormalEstimates, "loss", "regret", "likelihood", "states"):
            raise InputError(
                f"{type(self).__name__} overrides a method of NormalEstimates, whose proofs would "
                "then be for another game. Give it a payoff instead."
            )
        arms = len(self.standard_errors)
        choices = arms if self.status_quo is None else arms + 1
        slopes, offsets = self.payoff.welfare(choices)
        _require_own_means(self.payoff, slopes, choices)
        xp = namespace(self, slopes, offsets)
        values = xp.diagonal(xp.asarray(slopes)) * 1.0

        def in_welfare(by_arm: Scalar) -> Array:
            by_arm = xp.broadcast_to(by_arm, (arms,))
            return xp.abs(values) * xp.pad(by_arm, (0, choices - arms))

        return NormalModel(
            values=values,
            costs=0 - xp.asarray(offsets) * 1.0,
            errors=in_welfare(self.standard_errors),
            biases=in_welfare(self.bias),
            cautions=_cautions(self.payoff, arms, choices),
            status_quo=self.status_quo,
            has_bias=is_traced(self.bias) or bool(np.any(self.bias)),
        )

    def loss(self, means: ArrayLike) -> Array:
        """Each choice's regret at `means`, which are as for `regret`."""
        model = self.normal_model()
        batch, states = as_states(model, means)
        return model.losses(states).reshape(*batch, model.choices)

    def regret(self, rule: Rule | ArrayLike, means: ArrayLike) -> Array:
        """The expected regret of a rule at `means`: the arms' true means, then any status quo.

        Leading axes are a batch. If the status quo is left out, the game's is used. Estimates are
        unbiased, unless each arm's bias follows the status quo.
        """
        if is_traced(self, means):
            raise InputError("In the normal model, regret runs outside jit, vmap and grad.")
        model = host_model(self, "regret")
        assert model is not None
        model.require_fit(rule)
        assert isinstance(rule, AbstractEstimateRule)
        batch, states = as_states(model, means)
        return model.regrets(rule, np.asarray(states)).reshape(batch)[()]

    @property
    def rule_shape(self) -> NoReturn:
        raise InputError(_NO_TABLE)

    def states(self, grid: int) -> NoReturn:
        raise InputError(_NO_TABLE)

    def likelihood(self, means: ArrayLike) -> NoReturn:
        raise InputError(_NO_TABLE)

    def revalidated(self) -> Self:
        NormalEstimates(self.standard_errors, self.status_quo, self.bias, self.payoff)
        return self

    def in_words(self) -> str:
        words = f"normal estimates with standard errors ({_listed(self.standard_errors)})"
        if self.status_quo is not None:
            words += f", a status quo of {_listed(self.status_quo)}"
        if np.any(self.bias):
            words += f", bias of up to {_listed(self.bias)}"
        if self.payoff.file_settings() != {}:
            words += f", with payoff {self.payoff}"
        return words

    def file_record(self) -> Record:
        payoff = self.payoff.file_settings()
        if payoff is None:  # It is code.
            return None, {}
        settings: dict[str, object] = {"standard_errors": np.asarray(self.standard_errors).tolist()}
        if self.status_quo is not None:
            settings["status_quo"] = float(self.status_quo)
        if np.any(self.bias):
            settings["bias"] = np.asarray(self.bias).tolist()
        return settings | payoff, {}


def host_model(game: AbstractGame, what: str) -> NormalModel | None:
    """The game's normal model in NumPy and float64, if it has one. Errors call the work `what`."""
    with enable_x64():
        model = concrete(game, what).normal_model()
    require_untraced(model, what)
    return on_host(model)


def _listed(values: Scalar) -> str:
    return ", ".join(f"{value:g}" for value in np.atleast_1d(values))


def _checked_errors(given: ArrayLike) -> Array:
    errors = numbers(given, "standard_errors")
    if errors.ndim > 1 or errors.size == 0:
        raise InputError(f"standard_errors must list one number per arm; got {given!r:.80}.")
    if errors.size > MAX_ARMS:
        raise InputError(f"The game has {errors.size} arms; the limit is {MAX_ARMS}.")
    if not is_traced(errors) and errors.min() <= 0:
        raise InputError(
            f"A standard error must be positive; got {errors.min():g}. A mean that is known "
            "exactly is a status quo."
        )
    return errors.reshape(-1)


def _checked_status_quo(given: ArrayLike | None, arms: int) -> Array | None:
    if given is None and arms == 1:
        raise InputError(
            "One estimate needs something to be compared with. For an estimated effect, give "
            "status_quo=0 (--status-quo 0)."
        )
    if given is None:
        return None
    status_quo = numbers(given, "status_quo")
    if status_quo.ndim:
        raise InputError(f"status_quo must be one number; got {given!r:.80}.")
    return status_quo


def _checked_bias(given: ArrayLike, arms: int) -> Scalar:
    if type(given) in (int, Fixed) and given == 0:  # An option that was left alone is no leaf.
        return Fixed(0)
    bias = numbers(given, "bias")
    if bias.shape not in ((), (1,), (arms,)):
        raise InputError(f"bias must be one number, or one for each of the {arms} arms.")
    if not is_traced(bias) and bias.min() < 0:
        raise InputError(f"bias is a distance, so it must not be negative; got {bias.min():g}.")
    return bias


def _checked_payoff(payoff: object) -> AbstractPayoff:
    if payoff is None:
        return DEFAULT_PAYOFF
    if not isinstance(payoff, AbstractPayoff):
        raise InputError(f"payoff must be a Payoff, such as Payoff(costs=1); got {payoff!r:.80}.")
    if has_own_loss(payoff):
        raise InputError("The normal model needs a linear payoff, such as Payoff, and not a Loss.")
    return payoff


def _require_own_means(payoff: AbstractPayoff, slopes: Array, choices: int) -> None:
    """Refuse a payoff under which a choice's welfare may depend on another choice's mean."""
    if is_traced(slopes):
        is_diagonal = type(payoff) is Payoff and np.ndim(payoff.values) < 2  # pyright: ignore[reportArgumentType]
    else:
        is_square = np.shape(slopes) == (choices, choices)
        is_diagonal = is_square and np.array_equal(slopes, np.diag(np.diagonal(slopes)))
    if not is_diagonal:
        raise InputError(
            "In the normal model, `values` has one number for each mean, not a matrix."
        )


def _cautions(payoff: AbstractPayoff, arms: int, choices: int) -> Array:
    """How many times each choice's loss counts."""
    caution, control, observed = payoff.attitude(choices, arms, choices)
    if observed is not None:
        raise InputError(
            "The normal model has no range for unseen outcomes, so it cannot honour `observed`. "
            "Say with `bias` how far they may move each mean."
        )
    if caution is None:
        return np.ones(choices)
    if choices > 2:
        raise InputError(
            f"In the normal model, caution is for two choices, and there are {choices}. Leave it "
            "out, or give the new treatments a cost."
        )
    return namespace(caution).where(np.arange(choices) == control, 1.0, caution)


def _require_solvable(model: NormalModel) -> None:
    """Refuse numbers that floating point cannot do justice to."""
    if not model.values[: model.arms].all():
        raise InputError("In the normal model, no arm's value may be 0. Make it a status quo.")
    if not 1 / _MOST_CAUTION <= model.cautions.prod() <= _MOST_CAUTION:
        raise InputError(f"caution must lie between {1 / _MOST_CAUTION:g} and {_MOST_CAUTION:g}.")
    errors = model.errors[: model.arms]
    if errors.min() < 1 / _LARGEST_NUMBER or errors.max() > _LARGEST_NUMBER:
        raise InputError(
            f"Standard errors must lie between {1 / _LARGEST_NUMBER:g} and {_LARGEST_NUMBER:g}. "
            "Measure the outcome in other units."
        )
    if errors.max() < _LEAST_RESOLUTION * max(model.level, model.biases.max()):
        raise InputError(
            f"The standard errors are below {_LEAST_RESOLUTION:g} of the status quo, the costs or "
            "the bias, so rounding would swamp them. Check their units."
        )


def as_states(model: NormalModel, means: ArrayLike) -> tuple[tuple[int, ...], Array]:
    """The shape of the batch in `means`, and its states, each with any status quo."""
    given = numbers(means, "The means")
    widths = [model.arms, model.choices]
    if model.has_bias:
        widths.append(model.choices + model.arms)
    if given.ndim == 0 or given.shape[-1] not in widths:
        raise InputError(f"Give {model.choices} means in a state; got shape {given.shape}.")
    states = given.reshape(-1, given.shape[-1])
    if states.shape[1] < model.choices:
        xp = namespace(model, states)
        states = xp.concatenate([states, xp.full((len(states), 1), model.status_quo)], 1)
    return given.shape[:-1], states
