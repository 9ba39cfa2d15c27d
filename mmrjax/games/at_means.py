"""A trial's likelihood, loss and regret at means that a user gives."""

import contextlib
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.parts import Parts
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced, maximum, namespace, numbers
from mmrjax.numerics.binomial import binomial
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.scores import AbstractScoreRule

States = Float[Array, "states means"]
"""Each row has the arms' means, any status quo, and optionally each arm's unseen mean."""
InStates = Callable[[Parts, States], Array]


def at_means(
    function: InStates, make_parts: Callable[[], Parts], means: ArrayLike, inputs: PyTree
) -> Array:
    """`function` at `means`, whose leading axes are a batch.

    It works on the host in float64, unless the means or the other `inputs` hold JAX arrays. Then it
    has their precision. The parts are made here, so that they have it too.
    """
    xp = namespace(means, inputs)
    if xp is np:
        precision = enable_x64()
        dtype = np.dtype(np.float64)
    else:
        precision = contextlib.nullcontext()
        dtype = float_type(means, inputs)
    with precision:
        parts = cast(make_parts(), dtype)
        given = _checked_means(parts, means)
        *batch, width = given.shape
        states = xp.asarray(given, dtype).reshape(-1, width)
        if width < parts.states.count:
            states = parts.states.completed(states)
        values = function(parts, states)
    # The empty index makes a scalar of an array with no axes.
    return values.reshape((*batch, *values.shape[1:]))[()]


def _checked_means(parts: Parts, means: ArrayLike) -> Array:
    given = numbers(means, "The means")
    states = parts.states
    widths = [states.arms, states.count]
    if parts.payoff.scenarios:
        widths.append(states.count + states.arms)
    if given.ndim == 0 or given.shape[-1] not in widths:
        raise InputError(f"Give {states.count} means in a state; got shape {given.shape}.")
    if not is_traced(given) and ((given < 0) | (given > 1)).any():
        raise InputError("The means must lie in [0, 1].")
    return given


def likelihoods(parts: Parts, states: States) -> Float[Array, "states *samples"]:
    return parts.design.joint(parts.rows(states)).reshape(-1, *parts.design.samples.shape)


def worst_losses(parts: Parts, states: States) -> Float[Array, "states choices"]:
    def losses(parts: Parts, states: States) -> Array:
        by_choice, _ = parts.sites(states)
        return by_choice.T

    return at_worst(losses, parts, states)


def table_regrets(table: Array, parts: Parts, states: States) -> Float[Array, " states"]:
    xp = namespace(states)
    rule = xp.moveaxis(xp.asarray(table, states.dtype), -1, 0)
    return at_worst(lambda parts, states: parts.regrets(rule, states, parts.sites), parts, states)


def score_rule_regrets(
    rule: AbstractScoreRule, parts: Parts, states: States
) -> Float[Array, " states"]:
    """Summed over the counts that are within reach, with no table."""
    if is_traced(parts, states):
        raise InputError(
            "This trial is too large for a table, so its regret is computed on the host, outside "
            "jit, vmap and grad. Leading axes of the means are a batch."
        )
    parts.design.samples.require_sizes(rule.sizes)
    if rule.choices != parts.payoff.choices:
        raise InputError(
            f"The rule has {rule.choices} choices, but the game has {parts.payoff.choices}."
        )

    def chances_at(means: list[float]) -> np.ndarray:
        return rule.averaged([binomial(size, mean) for size, mean in zip(rule.sizes, means)])

    def regrets(parts: Parts, states: States) -> Array:
        # The benchmark is linear, so the losses need no likelihoods.
        losses, _ = parts.sites(states, rows=[])
        chances = np.reshape([chances_at(means) for means in states.tolist()], losses.T.shape)
        return (chances * losses.T).sum(1)

    return at_worst(regrets, parts, states)


def at_worst(function: InStates, parts: Parts, states: States) -> Array:
    """`function` at the unseen means that follow each state's own, or else at the worst ones."""
    count = parts.states.count
    if states.shape[1] == count:
        return maximum(function(scenario, states) for scenario in parts.scenarios())

    def in_one_state(state: Array) -> Array:
        return function(parts.given(state[count:]), state[None, :count])[0]

    if namespace(parts, states) is np:
        return np.array([in_one_state(state) for state in states])
    return jax.vmap(in_one_state)(states)
