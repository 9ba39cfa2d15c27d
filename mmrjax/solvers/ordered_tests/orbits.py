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


@dataclasses.dataclass(frozen=True, eq=False)
class Orbits:
    """`labels` gives each sample's orbit, and `members` each orbit's samples.

    `gains` is the power that an orbit adds. A monotone region that holds `weaker[i]` holds
    `stronger[i]` too.
    """

    null: Null
    labels: Labels
    members: sparse.csr_array
    gains: Float[np.ndarray, " orbits"]
    weaker: Int[np.ndarray, " pairs"]
    stronger: Int[np.ndarray, " pairs"]

    @classmethod
    def of(cls, null: Null, alternative: Samples) -> "Orbits":
        labels = orbit_labels(null, alternative)
        flat = labels.ravel()
        members = sparse.csr_array((np.ones(flat.size), (flat, np.arange(flat.size))))
        weaker, stronger = np.unique(flat[np.stack(neighbours(null))], axis=1)
        return cls(null, labels, members, members @ alternative.ravel(), weaker, stronger)

    @property
    def count(self) -> int:
        return len(self.gains)

    def region(self, order: Order) -> Chosen:
        chosen = np.zeros(self.count, bool)
        chosen[order] = True
        return chosen

    def power(self, region: Chosen) -> float:
        return float(self.gains[region].sum())

    def is_monotone(self, region: Chosen) -> bool:
        return bool(region[self.stronger][region[self.weaker]].all())

    def size(self, region: Chosen) -> float:
        """A proven bound, if the `region` is monotone."""
        return region_size(self.null, region[self.labels])

    def keeps_level(self, region: Chosen, level: float) -> bool:
        """Whether the size of a monotone `region` is proven to be at most the `level`."""
        return region_size(self.null, region[self.labels], level) <= level

    def listed_states(self, per_root: float) -> Rows:
        """Each arm's probabilities along the null's line, more of them for larger trials."""
        return self.null.rows(self.null.dense_boundary(per_root))

    def rejection_rates(self, region: Chosen, states: Rows) -> Float[np.ndarray, " states"]:
        return np.asarray(at_states(region[self.labels].astype(float), states))

    def chances(self, orbit: int, states: Rows) -> Float[np.ndarray, " states"]:
        """The probability of one `orbit` in each state."""
        start, end = self.members.indptr[orbit : orbit + 2]
        total = np.zeros(len(states[0]))
        for sample in self.members.indices[start:end].tolist():
            first, second = divmod(sample, self.labels.shape[1])
            total += states[0][:, first] * states[1][:, second]
        return total
