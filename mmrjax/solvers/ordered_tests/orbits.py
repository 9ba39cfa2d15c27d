"""What an ordering arranges: the orbits, which are the sets of samples that symmetry ties."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from mmrjax.games.designs.base import Rows
from mmrjax.nature.hypothesis_tests.barnard import neighbours
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.nature.hypothesis_tests.size_bounds import region_size
from mmrjax.nature.hypothesis_tests.symmetry import Labels, orbit_labels
from mmrjax.numerics.contractions import at_states

# A rejection region, as the orbits that are in it.
Chosen = Bool[np.ndarray, " orbits"]
# Orbits by their numbers, the most extreme first.
Order = Int[np.ndarray, " listed"]
PerOrbit = Float[np.ndarray, " orbits"]
PerState = Float[np.ndarray, " states"]


@dataclasses.dataclass(frozen=True, eq=False)
class Orbits:
    """`labels` gives each sample's orbit, and `members` each orbit's samples.

    `gains` is the power that an orbit adds. A monotone region that holds `weaker[i]` holds
    `stronger[i]` too.
    """

    null: Null
    labels: Labels
    members: sparse.csr_array
    gains: PerOrbit
    weaker: Int[np.ndarray, " pairs"]
    stronger: Int[np.ndarray, " pairs"]

    @classmethod
    def of(cls, null: Null, alternative: Samples) -> "Orbits":
        labels = orbit_labels(null, alternative)
        orbit_of = labels.ravel()
        samples = np.arange(labels.size)
        members = sparse.csr_array((np.ones(labels.size), (orbit_of, samples)))
        gains = members @ alternative.ravel()
        pairs_of_samples = np.stack(neighbours(null))
        weaker, stronger = np.unique(orbit_of[pairs_of_samples], axis=1)
        return cls(null, labels, members, gains, weaker, stronger)

    @property
    def count(self) -> int:
        return len(self.gains)

    def nothing(self) -> Chosen:
        return np.zeros(self.count, bool)

    def everything(self) -> Chosen:
        return np.ones(self.count, bool)

    def region(self, order: Order) -> Chosen:
        """The region that holds just the orbits in `order`."""
        chosen = self.nothing()
        chosen[order] = True
        return chosen

    def power(self, region: Chosen) -> float:
        return float(self.gains[region].sum())

    def is_monotone(self, region: Chosen) -> bool:
        required = self.stronger[region[self.weaker]]
        return bool(region[required].all())

    def size(self, region: Chosen) -> float:
        """A proven bound on the size, if the `region` is monotone (Lemmas 5.1 and 5.4)."""
        return region_size(self.null, region[self.labels])

    def keeps_level(self, region: Chosen, level: float) -> bool:
        """Whether the size of a monotone `region` is proven to be at most the `level`."""
        return region_size(self.null, region[self.labels], level) <= level

    def listed_states(self, per_root: float) -> Rows:
        """Each arm's probabilities along the null's line, more of them for larger trials."""
        return self.null.rows(self.null.dense_boundary(per_root))

    def rejection_rates(self, region: Chosen, states: Rows) -> PerState:
        table = region[self.labels].astype(float)
        return np.asarray(at_states(table, states))

    def chances(self, orbit: int, states: Rows) -> PerState:
        """The probability of one `orbit` in each state."""
        start, end = self.members.indptr[orbit : orbit + 2]
        first_arm, second_arm = states
        total = np.zeros(len(first_arm))
        for sample in self.members.indices[start:end].tolist():
            first, second = divmod(sample, self.labels.shape[1])
            total += first_arm[:, first] * second_arm[:, second]
        return total
