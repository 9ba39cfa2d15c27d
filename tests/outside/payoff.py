"""A payoff as a user would write it."""

import jax.numpy as jnp

import mmrjax as mj


class Priced(mj.AbstractPayoff):
    """A success on the second arm is `worth` more or less, and giving it has a `cost`."""

    worth: float = 1.0
    cost: float = 0.0

    def welfare(self, count):
        second = jnp.arange(count) == 1
        return jnp.diag(jnp.where(second, self.worth, 1.0)), jnp.where(second, -self.cost, 0.0)
