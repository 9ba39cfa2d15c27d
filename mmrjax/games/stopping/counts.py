"""A trial with several looks at binary outcomes, as the fixed trial of its last look.

Lemma 9.1 of docs/proofs.md rewrites a stopping rule as tables over the last look's counts: the
share of the population that gets each choice, and what the units cost. Regret is that of the
shares in the fixed trial, plus the expected cost.
"""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Parts, Sites
from mmrjax.games.stakes import LinearLoss
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import Array, Scalar, matmul, namespace
from mmrjax.numerics.contractions import apply_along, at_states, over_states
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.modules import Part
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.stopping import Stopping
from mmrjax.rules.stopping.looks import LookSamples
from mmrjax.rules.stopping.monotone import Directions

# Making one of the hypergeometric matrices holds several of its size.
_COPIES_OF_MATRICES = 8
_REMEDY = "Use fewer units, arms or looks. With `sd`, two arms may have any size"

Lifted = Float[Array, "choices+1 *counts"]
"""Over the last look's counts: each choice's share of the population, and last the units' cost."""


class CountLooks(Part):
    """`parts` are those of the fixed trial that always runs to the last look."""

    parts: Parts
    samples: LookSamples = eqx.field(static=True)
    unit_cost: Scalar
    population: Scalar | None

    @property
    def choices(self) -> int:
        return self.parts.payoff.choices

    @property
    def policy(self) -> Stopping:
        return Stopping(self.samples)

    @property
    def most_units(self) -> int:
        return sum(self.samples.looks[-1])

    @property
    def most_cost(self) -> Scalar:
        return self.unit_cost * self.most_units

    @property
    def roundings(self) -> int:
        """Lemma 9.3. A rule passes the looks twice: to its sequence form, and to a regret."""
        in_the_choices = 2 * self.choices * len(self.samples.looks)
        return 2 * (self.samples.roundings + in_the_choices)

    @property
    def directions(self) -> Directions:
        """Which way each choice's probability should move with each arm's successes."""
        arms = self.samples.arms
        payoff = self.parts.payoff.linear
        if payoff is not None and self.choices == 2:
            for_the_first = np.sign(payoff.table[0, :arms]).astype(int)
            return np.array([for_the_first, -for_the_first])
        own_arm = np.eye(self.choices, arms, dtype=int)
        return own_arm if self.parts.payoff.by_arm else 0 * own_arm

    def counting_units(self) -> "CountLooks":
        """The game whose regret is the expected share of the last look's units that is used."""
        nothing = (0.0,) * (self.parts.states.count + 1)
        indifferent = LinearLoss(constant=(nothing,) * (self.choices - 1), varying=None, scale=1.0)
        parts = dataclasses.replace(self.parts, payoff=indifferent)
        return CountLooks(parts, self.samples, 1 / max(self.most_units, 1), None)

    def require_tables(self, count: int) -> None:
        """Refuse work that holds this many rules, if they would not fit."""
        floats = count * (self.choices + 1) * self.samples.shape[0]
        floats += _COPIES_OF_MATRICES * self.samples.matrix_floats
        require_memory(floats, "This game", _REMEDY)
        self.parts.require_tables(count)

    def _consequences(self, look: int, dtype: np.dtype) -> Float[Array, "choices+1 choices"]:
        """For each choice at a look: the share of the population that gets each, and the cost."""
        xp = namespace(self)
        sizes = self.samples.looks[look]
        units = sum(sizes)
        shares = np.eye(self.choices)
        if self.population is not None:
            in_the_trial = np.pad(sizes, (0, self.choices - len(sizes)))[:, None]
            shares = (in_the_trial + (self.population - units) * shares) / self.population
        cost = xp.full((1, self.choices), self.unit_cost * units)
        return xp.concatenate([shares, cost]).astype(dtype)

    # Through the last look's counts, which suits a whole lattice of states.

    def lifted(self, rule: Table) -> Lifted:
        """Lemma 9.1. `rule` is in sequence form."""
        total = None
        for look, own in enumerate(self.samples.split(rule)):
            here = apply_along(self._consequences(look, rule.dtype), own[:-1], 0)
            total = here if total is None else here + self.samples.onward(look - 1, total)
        assert total is not None
        return total

    def unlifted(self, losses: Lifted) -> Table:
        """The adjoint of `lifted`. The last of the `losses` is the samples' probability."""
        tables = []
        for look in reversed(range(len(self.samples.looks))):
            if tables:
                losses = self.samples.back(look, losses)
            stopping = apply_along(self._consequences(look, losses.dtype).T, losses, 0)
            tables.insert(0, _with_going_on(stopping))
        return self.samples.joined(tables)

    # Look by look, which suits a few states.

    def sites(self, at_the_end: Sites) -> list[Sites]:
        """For each look, the loss of stopping there with each choice, and each arm's likelihood."""
        losses, rows = at_the_end
        xp = namespace(self, losses)
        and_one = xp.concatenate([losses, xp.ones_like(losses[:1])])
        sites = []
        for look, own_rows in self._rows_backwards(rows):
            stopping = matmul(self._consequences(look, and_one.dtype).T, and_one)
            sites.insert(0, (stopping, own_rows))
        return sites

    def _rows_backwards(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        last = len(self.samples.looks) - 1
        yield last, rows
        for look in reversed(range(last)):
            pairs = zip(rows, self.samples.matrices(look))
            rows = [matmul(row, matrix.astype(row.dtype, copy=False)) for row, matrix in pairs]
            yield look, rows

    def regrets(self, rule: Table, sites: list[Sites]) -> Float[Array, " states"]:
        """The sum over looks and choices of the loss times the chance of stopping so."""
        self._report_work(sites)
        terms = []
        for own, (losses, rows) in zip(self.samples.split(rule), sites):
            terms += [loss * at_states(chances, rows) for loss, chances in zip(losses, own)]
        return sum(terms[1:], start=terms[0])

    def expected_losses(self, weights: Float[Array, " states"], sites: list[Sites]) -> Table:
        """The adjoint of `regrets`: each action's loss under a prior, jointly with each sample."""
        self._report_work(sites)
        xp = namespace(weights, sites)
        tables = []
        for losses, rows in sites:
            stopping = xp.stack([over_states(weights * loss, rows) for loss in losses])
            tables.append(_with_going_on(stopping))
        return self.samples.joined(tables)

    def _report_work(self, sites: list[Sites]) -> None:
        losses, _ = sites[0]
        clock.spend(losses.size * self.samples.shape[0] / clock.PRODUCTS_PER_OPERATION)


def _with_going_on(stopping: Array) -> Array:
    """Going on loses nothing by itself, as every loss is counted where the trial stops."""
    xp = namespace(stopping)
    return xp.concatenate([stopping, xp.zeros_like(stopping[:1])])
