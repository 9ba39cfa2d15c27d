"""What a rule pays besides its choices' losses, such as the cost of the units that it uses."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Contraction
from mmrjax.numerics.arrays import Scalar


class Charges(NamedTuple):
    """What is paid at each sample, which is never negative; or None if nothing is.

    Lemma 9.1: their expectation adds to every piece of regret, and the `most` to the scale.
    """

    table: Float[np.ndarray, "*counts"] | None = None

    @property
    def most(self) -> float:
        return 0.0 if self.table is None else float(self.table.max())

    def expected(self, rows: Rows, contraction: Contraction) -> Scalar:
        return 0.0 if self.table is None else contraction(self.table, rows)


NO_CHARGES = Charges()
