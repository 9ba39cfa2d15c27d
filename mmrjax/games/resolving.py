"""From a user's payoff to the losses that searches use, with every check of it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.payoffs import AbstractPayoff, has_own_loss
from mmrjax.games.stakes import GeneralLoss, LinearLoss, over_the_last, stretch_of
from mmrjax.games.unseen import split_welfare, worst_scenarios
from mmrjax.numerics.arrays import (
    Array,
    Scalar,
    is_traced,
    maximum,
    namespace,
    numbers,
    require_shape,
)

# Products of a few losses of this size still fit in a float64.
_LARGEST_LOSS = 1e100


def resolved(
    payoff: AbstractPayoff, arms: int, count: int, relative: bool
) -> LinearLoss | GeneralLoss:
    """`payoff` for states of `count` means, checked. Its `loss`, if it has its own, prevails."""
    if not has_own_loss(payoff):
        return _linear_loss(payoff, arms, count, relative)
    choices = _number_of_choices(payoff, count)
    if payoff.attitude(choices, arms, count).observed is not None:
        raise InputError("`observed` needs the linear loss of Payoff, not a loss() of your own.")
    return GeneralLoss(payoff, choices, relative)


def _linear_loss(payoff: AbstractPayoff, arms: int, count: int, relative: bool) -> LinearLoss:
    slopes, offsets = _checked_welfare(payoff, count)
    caution, control, observed = payoff.attitude(len(slopes), arms, count)
    welfare = namespace(slopes, offsets, observed).column_stack([slopes, offsets])
    # Unseen outcomes keep the true means within [0, 1], so this scale serves them too.
    scale = _scale(welfare, caution)

    unseen = None
    scenarios = ()
    if observed is not None:
        scenarios = worst_scenarios(slopes, observed, caution, relative)
        welfare, unseen_slopes = split_welfare(slopes, offsets, observed)
        unseen = over_the_last(unseen_slopes)

    varying = over_the_last(welfare)
    constant = ()
    if not is_traced(varying) and not jax.tree.leaves(payoff):
        constant = tuple(tuple(row) for row in varying.tolist())
        varying = None
        scale = float(scale)

    diagonal = not is_traced(slopes) and np.array_equal(slopes, np.diag(np.diagonal(slopes)))
    return LinearLoss(
        constant=constant,
        varying=varying,
        scale=scale,
        diagonal=diagonal,
        by_arm=diagonal and bool((slopes >= 0).all()),
        caution=caution,
        control=0 if caution is None else control,
        unseen=unseen,
        scenarios=scenarios,
    )


def _checked_welfare(
    payoff: AbstractPayoff, count: int
) -> tuple[Float[Array, "choices count"], Float[Array, " choices"]]:
    with jax.ensure_compile_time_eval():
        slopes, offsets = (numbers(part, "The payoff's welfare") for part in payoff.welfare(count))
    require_shape(slopes, (None, count), "The payoff's matrix of slopes")
    require_shape(offsets, slopes.shape[:1], "The payoff's vector of offsets")
    return slopes, offsets


def _scale(welfare: Float[Array, "choices count+1"], caution: Scalar | None) -> Scalar:
    """The `scale` of a `LinearLoss`, from each choice's slopes and offset."""
    xp = namespace(welfare)
    differences = welfare - welfare[:, None]  # Entry [c, d] is the row of w_d - w_c.
    slopes = differences[..., :-1]
    offsets = differences[..., -1]
    # A difference is largest where the means with a positive slope are 1, and the others are 0.
    largest_loss = (xp.maximum(slopes, 0).sum(axis=-1) + offsets).max()
    largest_slope = abs(slopes).max()
    # Lemma 6.2 needs the sizes of a gain's terms to add up to at most twice the scale.
    largest_terms = abs(differences[-1]).sum(axis=1).max()
    scale = maximum([largest_loss, largest_slope, largest_terms / 2])
    scale = xp.where(scale > 0, scale, 1.0)  # Any scale will do if all choices are worth the same.
    scale = scale * stretch_of(caution, len(welfare))
    if not is_traced(scale) and not scale < _LARGEST_LOSS:
        raise InputError(f"The payoff's losses exceed {_LARGEST_LOSS:.0e}. Use larger units.")
    return scale


def _number_of_choices(payoff: AbstractPayoff, count: int) -> int:
    """The length of what `payoff.loss` returns, found by tracing it."""
    state = jax.ShapeDtypeStruct((count,), jnp.result_type(float))
    try:
        losses = jax.eval_shape(lambda means: jnp.asarray(payoff.loss(means)), state)
    except (TypeError, IndexError) as error:
        raise InputError(
            f"The loss must take one array of {count} means, and JAX must be able to trace it: use "
            f"jax.numpy, not numpy, math or `if`. It raised: {str(error).splitlines()[0]}"
        ) from error
    require_shape(losses, (None,), "The loss in one state, with a number for each choice,")
    return len(losses)
