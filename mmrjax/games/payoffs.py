"""The payoff contract: what each choice loses when the means are known."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import Array, Scalar, is_traced, matmul, namespace, numbers
from mmrjax.numerics.modules import Fixed, Module, overrides
from mmrjax.numerics.precision import enable_x64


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
        slopes, offsets = map(namespace(self, means).asarray, self.welfare(len(means)))
        welfare = matmul(slopes, means) + offsets
        return welfare.max() - welfare

    # The rest is for the package.

    def attitude(self, choices: int, arms: int, count: int) -> Attitude:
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
        self.values = None if values is None else _checked(values, "values", (1, 2))
        self.costs = _option(costs, "costs", 0, (0, 1))
        self.caution = _option(caution, "caution", 1, (0,))
        self.control = None if control is None else whole_number(control, "control")
        self.observed = _option(observed, "observed", 1, (0, 1))
        if not is_traced(self.caution) and not self.caution > 0:
            raise InputError(f"caution must be positive; got {caution}.")
        if not is_traced(self.observed) and np.abs(self.observed - 0.5).max() > 0.5:
            raise InputError(f"observed must hold shares in [0, 1]; got {observed}.")

    def welfare(self, count: int) -> tuple[Array, Array]:
        xp, values = namespace(self), np.ones(count) if self.values is None else self.values
        _require_length(values, "values", count, "means, with any status quo last")
        slopes = xp.diag(values) if values.ndim == 1 else values
        _require_length(self.costs, "costs", len(slopes), "choices, with any status quo last")
        return slopes, xp.zeros(len(slopes), slopes.dtype) - self.costs

    def attitude(self, choices: int, arms: int, count: int) -> Attitude:
        Payoff(self.values, self.costs, self.caution, self.control, self.observed)  # Still valid?
        usual = choices - 1 if arms < count == choices else 0
        if (control := usual if self.control is None else self.control) >= choices:
            raise InputError(
                f"control counts from 0, so it must be below {choices}; got {control}."
            )
        _require_length(self.observed, "observed", arms, "arms")
        observed = namespace(self.observed).broadcast_to(self.observed, (arms,))
        caution, observed = (
            x if is_traced(x) or np.any(x != 1) else None for x in (self.caution, observed)
        )
        return Attitude(caution, control, observed)  # pyright: ignore[reportArgumentType]

    def loss(self, means: Array) -> Array:
        """In a game without a status quo, and with `means` the true ones."""
        losses = super().loss(means)
        shortfall = namespace(losses).maximum(losses - losses[self.control or 0], 0)
        return losses + (self.caution - 1) * shortfall

    def reordered_arms(self, order: Sequence[int], count: int) -> AbstractPayoff | None:
        if type(self) is not Payoff or np.ndim(self.values) == 2:  # pyright: ignore[reportArgumentType]
            return None
        places = [*order, *range(len(order), count)]
        caution, control, _ = self.attitude(count, len(order), count)
        values, costs, observed = (
            np.asarray(x)[places[: np.size(x)]] if np.ndim(x) else x  # pyright: ignore
            for x in (self.values, self.costs, self.observed)
        )
        control = None if caution is None else places.index(control)
        return Payoff(values, costs, self.caution, control, observed)  # pyright: ignore[reportArgumentType]

    def file_settings(self) -> dict[str, object] | None:
        given = ((k, v) for k, v in vars(self).items() if not isinstance(v, Fixed | None))
        return {k: np.asarray(v).tolist() for k, v in given} if type(self) is Payoff else None


def has_own_loss(payoff: AbstractPayoff) -> bool:
    return overrides(payoff, Payoff if isinstance(payoff, Payoff) else AbstractPayoff, "loss")


def as_plain(payoff: AbstractPayoff, arms: int, count: int) -> Payoff:
    """The `Payoff` with the same losses as any payoff that has no `loss` of its own."""
    with enable_x64():
        slopes, offsets = (np.asarray(part, float) for part in payoff.welfare(count))
        caution, control, observed = payoff.attitude(len(slopes), arms, count)
    options: dict[str, Any] = {}
    if not np.array_equal(slopes, np.eye(count)):
        is_diagonal = np.array_equal(slopes, np.diag(np.diagonal(slopes)))
        options["values"] = np.diagonal(slopes) if is_diagonal else slopes
    if offsets.any():
        options["costs"] = 0 - offsets
    if caution is not None:
        options |= {"caution": caution, "control": control}
    if observed is not None:
        options["observed"] = observed
    return Payoff(**options)


def _checked(value: ArrayLike, name: str, ranks: tuple[int, ...]) -> Array:
    array = numbers(value, name)
    if array.ndim not in ranks or not array.size:
        kinds = " or ".join(("one number", "a list of numbers", "a matrix")[n] for n in ranks)
        raise InputError(f"{name} must be {kinds}; got {value!r:.80}.")
    return array


def _option(value: ArrayLike, name: str, default: int, ranks: tuple[int, ...]) -> Scalar:
    """An option that was left alone is no leaf, so that it costs the default game nothing."""
    untouched = type(value) in (int, Fixed) and value == default
    return Fixed(default) if untouched else _checked(value, name, ranks)


def _require_length(value: Scalar, name: str, length: int, what: str) -> None:
    if (shape := np.shape(value)) and shape[-1] != length:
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
        bare = jax.tree_util.all_leaves([function])
        self.function = jax.tree_util.Partial(function) if bare else function

    def loss(self, means: Array) -> Array:
        return self.function(means)

    def __repr__(self) -> str:
        function = getattr(self.function, "func", self.function)
        words = [getattr(function, "__name__", None) or repr(function)]
        return f"Loss({', '.join([*words, *map(str, getattr(self.function, 'args', ()))])})"
