"""The payoff contract: what each choice loses when the means are known."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import Array, Scalar, is_traced, matmul, namespace, numbers
from mmrjax.numerics.modules import Fixed, Module, overrides
from mmrjax.numerics.precision import enable_x64

# What an array with each number of axes is called in a message.
_RANK_NAMES = ("one number", "a list of numbers", "a matrix")


class Attitude(NamedTuple):
    """What a payoff adds to its welfare. None stands for no caution, or for nothing unseen."""

    caution: Scalar | None = None
    control: int = 0
    observed: Float[Array, " arms"] | None = None


class AbstractPayoff(Module):
    """What each choice loses in a state. A subclass gives either `welfare` or `loss`.

    With `welfare`, bounds hold for all means and grids are screened. With `loss`, which may be any
    function, bounds hold on a grid. Fields that hold floats or arrays can be swept and
    differentiated. The means are those of the arms, and then the status quo if there is one.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class Costly(mj.AbstractPayoff):  # the second arm costs something
        ...     cost: float
        ...     def welfare(self, count):
        ...         return jnp.eye(count), jnp.array([0, -self.cost])
        >>> solution = mj.solve(mj.FixedAssignment((5, 8), payoff=Costly(0.1)))
        >>> round(solution.upper, 5), solution.grid
        (0.04745, None)
    """

    def welfare(self, count: int) -> tuple[Float[Array, "choices count"], Float[Array, " choices"]]:
        """`slopes` and `offsets`: with `count` means, welfare is `slopes @ means + offsets`."""
        raise InputError(f"{type(self).__name__} must define welfare(count) or loss(means).")

    def loss(self, means: Float[Array, " count"]) -> Float[Array, " choices"]:
        """Each choice's loss in one state: unless overridden, the best welfare less its own."""
        xp = namespace(self, means)
        slopes, offsets = self.welfare(len(means))
        welfare = matmul(xp.asarray(slopes), means) + xp.asarray(offsets)
        return welfare.max() - welfare

    # The rest is for the package.

    def attitude(self, choices: int, arms: int, count: int) -> Attitude:
        """The caution and the shares observed, in a game of these dimensions."""
        return Attitude()

    def reordered_arms(self, order: Sequence[int], count: int) -> "AbstractPayoff | None":
        """The payoff of the game in which arm t is this one's arm `order[t]`, if that is known."""
        return None

    def file_settings(self) -> dict[str, object] | None:
        """The settings that stand for this payoff in a file; None if it is defined by code."""
        return None


class Payoff(AbstractPayoff):
    """Regret in welfare that is linear in the means. By default a choice is worth its mean.

        welfare = values @ means - costs
        loss    = max(welfare) - welfare + (caution - 1) * max(welfare[control] - welfare, 0)

    Bounds hold for all means, and the numbers can be swept and differentiated.

    Args:
        values: What a unit of each mean is worth; or a matrix of choices by means, so that there
            may be more or fewer choices than arms. A status quo is the last mean.
        costs: What each choice costs.
        caution: How many times a shortfall against the control counts.
        control: A choice, counted from 0. The default is the status quo if there is one and a
            choice for each mean, and otherwise the first choice.
        observed: For each arm, the share of the population whose outcome can be seen. Sizes and
            means are those of the seen. The true mean lies anywhere from `observed * mean` to that
            plus `1 - observed`, and regret is the worst over those.

    Example:
        >>> import mmrjax as mj
        >>> game = mj.FixedAssignment((5, 8), payoff=mj.Payoff(costs=(0, 0.1), caution=3))
        >>> game.loss([0.5, 0.4]).round(2)
        array([0. , 0.6])
    """

    values: Float[Array, "*choices count"] | None
    costs: Scalar
    caution: Scalar
    control: int | None = eqx.field(static=True)
    observed: Scalar

    def __init__(
        self,
        values: ArrayLike | None = None,
        costs: ArrayLike = 0,
        caution: ArrayLike = 1,
        control: int | None = None,
        observed: ArrayLike = 1,
    ) -> None:
        self.values = None if values is None else _checked(values, "values", ranks=(1, 2))
        self.costs = _option(costs, "costs", default=0, ranks=(0, 1))
        self.caution = _option(caution, "caution", default=1, ranks=(0,))
        self.control = None if control is None else whole_number(control, "control")
        self.observed = _option(observed, "observed", default=1, ranks=(0, 1))
        if not is_traced(self.caution) and not self.caution > 0:
            raise InputError(f"caution must be positive; got {caution}.")
        if not is_traced(self.observed) and np.abs(self.observed - 0.5).max() > 0.5:
            raise InputError(f"observed must hold shares in [0, 1]; got {observed}.")

    def welfare(self, count: int) -> tuple[Float[Array, "choices count"], Float[Array, " choices"]]:
        xp = namespace(self)
        values = np.ones(count) if self.values is None else self.values
        _require_length(values, "values", count, "means, with any status quo last")
        slopes = xp.diag(values) if values.ndim == 1 else values
        choices = len(slopes)
        _require_length(self.costs, "costs", choices, "choices, with any status quo last")
        return slopes, xp.zeros(choices, slopes.dtype) - self.costs

    def attitude(self, choices: int, arms: int, count: int) -> Attitude:
        # A transform may have replaced the numbers, so the constructor checks them again.
        Payoff(self.values, self.costs, self.caution, self.control, self.observed)
        control = self._control_among(choices, arms, count)
        _require_length(self.observed, "observed", arms, "arms")
        observed = namespace(self.observed).broadcast_to(self.observed, (arms,))
        return Attitude(
            caution=None if _is_known_to_be_one(self.caution) else self.caution,
            control=control,
            observed=None if _is_known_to_be_one(observed) else observed,
        )

    def _control_among(self, choices: int, arms: int, count: int) -> int:
        """The control that was given, or else the default one."""
        if self.control is None:
            status_quo_is_a_choice = count > arms and choices == count
            return choices - 1 if status_quo_is_a_choice else 0
        if self.control >= choices:
            raise InputError(
                f"control counts from 0, so it must be below {choices}; got {self.control}."
            )
        return self.control

    def loss(self, means: Float[Array, " count"]) -> Float[Array, " choices"]:
        """In a game without a status quo, and with `means` the true ones."""
        losses = super().loss(means)
        control = 0 if self.control is None else self.control
        shortfall = namespace(losses).maximum(losses - losses[control], 0)
        return losses + (self.caution - 1) * shortfall

    def reordered_arms(self, order: Sequence[int], count: int) -> AbstractPayoff | None:
        if type(self) is not Payoff:  # A subclass may tell the arms apart in ways of its own.
            return None
        if self.values is not None and np.ndim(self.values) == 2:  # Its choices are not the arms.
            return None
        arms = len(order)
        places = [*order, *range(arms, count)]  # A status quo stays last.
        caution, control, _ = self.attitude(count, arms, count)
        return Payoff(
            values=None if self.values is None else _reordered(self.values, places),
            costs=_reordered(self.costs, places),
            caution=self.caution,
            control=None if caution is None else places.index(control),
            observed=_reordered(self.observed, order),
        )

    def file_settings(self) -> dict[str, object] | None:
        if type(self) is not Payoff:
            return None
        settings = {}
        for name, value in vars(self).items():
            if not isinstance(value, Fixed | None):  # Those stand for options that were left alone.
                settings[name] = np.asarray(value).tolist()
        return settings


def has_own_loss(payoff: AbstractPayoff) -> bool:
    """Whether `payoff` has a `loss` that is not the one that follows from its welfare."""
    base = Payoff if isinstance(payoff, Payoff) else AbstractPayoff
    return overrides(payoff, base, "loss")


def as_plain(payoff: AbstractPayoff, arms: int, count: int) -> Payoff:
    """The `Payoff` with the same losses as any payoff that has no `loss` of its own.

    Every option that can be left at its default is.
    """
    with enable_x64():
        slopes, offsets = (np.asarray(part, float) for part in payoff.welfare(count))
        caution, control, observed = payoff.attitude(len(slopes), arms, count)
    return Payoff(
        values=_simplest_values(slopes, count),
        costs=0 - offsets if offsets.any() else 0,  # A plain minus would turn 0 into -0.
        caution=1 if caution is None else caution,
        control=None if caution is None else control,
        observed=1 if observed is None else observed,
    )


def _simplest_values(slopes: Float[np.ndarray, "choices count"], count: int) -> np.ndarray | None:
    """The shortest form of `Payoff`'s `values` that gives these slopes."""
    if np.array_equal(slopes, np.eye(count)):
        return None
    diagonal = np.diagonal(slopes)
    if np.array_equal(slopes, np.diag(diagonal)):
        return diagonal
    return slopes


def _is_known_to_be_one(value: Scalar) -> bool:
    return not is_traced(value) and bool(np.all(value == 1))


def _reordered(option: Scalar, places: Sequence[int]) -> Scalar:
    """An option's entries in another order. One number stands for all, and stays as it is."""
    if np.ndim(option) == 0:
        return option
    return np.asarray(option)[list(places)]


def _checked(value: ArrayLike, name: str, ranks: tuple[int, ...]) -> Array:
    """`value` as an array that is not empty, if its number of axes is among `ranks`."""
    array = numbers(value, name)
    if array.ndim not in ranks or array.size == 0:
        kinds = " or ".join(_RANK_NAMES[rank] for rank in ranks)
        raise InputError(f"{name} must be {kinds}; got {value!r:.80}.")
    return array


def _option(value: ArrayLike, name: str, default: int, ranks: tuple[int, ...]) -> Scalar:
    """An option that was left alone is no leaf, so that it costs the default game nothing."""
    if type(value) in (int, Fixed) and value == default:
        return Fixed(default)
    return _checked(value, name, ranks)


def _require_length(value: Scalar, name: str, length: int, what: str) -> None:
    """Refuse a list of the wrong length. One number serves for any."""
    shape = np.shape(value)
    if shape and shape[-1] != length:
        raise InputError(
            f"{name} needs one number for each of the game's {length} {what}; got {shape[-1]}."
        )


class Loss(AbstractPayoff):
    """A payoff given by any function of the means. Its bounds hold on a grid.

    Args:
        function: Maps one vector of means (the status quo last) to a loss for each choice, and so
            sets the number of choices. JAX must be able to trace it. To differentiate in one of
            its numbers, pass an Equinox module or a `jax.tree_util.Partial` that holds it.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> def with_cost(means):
        ...     welfare = means - jnp.array([0, 0.1])
        ...     return welfare.max() - welfare
        >>> game = mj.FixedAssignment((5, 5), payoff=mj.Loss(with_cost))
        >>> round(mj.solve(game, grid=100).upper, 6)
        0.051809
    """

    function: Callable[[Array], Array]

    def __init__(self, function: Callable[[Array], Array]) -> None:
        if not callable(function):
            raise InputError(f"Loss needs a function of the means; got {function!r:.80}.")
        # A bare function would be a leaf, and `jax.jit` refuses leaves that are no arrays.
        if jax.tree_util.all_leaves([function]):
            function = jax.tree_util.Partial(function)
        self.function = function

    def loss(self, means: Float[Array, " count"]) -> Float[Array, " choices"]:
        return self.function(means)

    def __repr__(self) -> str:
        function = self.function
        arguments = []
        if isinstance(function, functools.partial | eqx.Partial):
            arguments = [str(argument) for argument in function.args]
            function = function.func
        name = getattr(function, "__name__", None) or repr(function)
        return f"Loss({', '.join([name, *arguments])})"
