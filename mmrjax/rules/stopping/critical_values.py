"""The z-statistic that each look needs, in the textbook ways of testing several times."""

from typing import cast

import numpy as np

from mmrjax.numerics.crossings import Boundaries, ByLook, Crossings
from mmrjax.rules.textbook import critical_value

SIGNIFICANCE_RULES = ("first-significant", "pocock", "obrien-fleming")
# A boundary this many standard errors out is as good as never crossed.
OUT_OF_REACH = 10.0


def critical_values(name: str, information: ByLook, level: float) -> ByLook:
    """For two-sided tests. The last look's `information` is 1.

    The first rule tests at `level` every time. The other two have that level over all the looks,
    with a constant z (Pocock 1977) or a constant score (O'Brien and Fleming 1979).
    """
    from scipy.optimize import brentq

    critical_value(level)  # It checks the level.
    single = critical_value(level / 2)
    shape = information**-0.5 if name == "obrien-fleming" else np.ones(len(information))
    if name == "first-significant" or len(information) == 1:
        return single * shape

    def excess_level(constant: float) -> float:
        leads = np.minimum(constant * shape, OUT_OF_REACH) / np.sqrt(information)
        exits = Crossings(information, Boundaries(-leads, leads)).exits(np.zeros(1))
        return np.sum(exits) - level

    if excess_level(single) <= 0:  # The earlier looks add nothing that can be seen.
        return single * shape
    by_bonferroni = critical_value(level / 2 / len(information))
    return cast(float, brentq(excess_level, single, by_bonferroni)) * shape
