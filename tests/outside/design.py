"""A design as a user would write it."""

import jax.numpy as jnp
from jax.scipy.special import gammaln

import mmrjax as mj


class Clustered(mj.AbstractDesign):
    """Each arm is one cluster, whose own success rate scatters around the arm's mean."""

    sizes: tuple[int, ...]
    concentration: float

    @property
    def counts(self):
        return tuple(size + 1 for size in self.sizes)

    @property
    def kinds(self):
        return self.sizes

    def likelihood(self, arm, means):
        n, k = self.sizes[arm], jnp.arange(self.sizes[arm] + 1.0)
        a, b = (
            1 + self.concentration * means[:, None],
            1 + self.concentration * (1 - means[:, None]),
        )
        ways = gammaln(n + 1.0) - gammaln(k + 1) - gammaln(n - k + 1)
        rising = gammaln(k + a) - gammaln(a) + gammaln(n - k + b) - gammaln(b)
        return jnp.exp(ways + rising - gammaln(n + a + b) + gammaln(a + b))
