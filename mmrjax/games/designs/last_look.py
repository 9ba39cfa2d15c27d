"""The sizes at the last of several looks."""

from collections.abc import Sequence

import equinox as eqx

from mmrjax.games.designs.fixed import FixedSizes


class LastLook(FixedSizes):
    """Two arms can be swapped only if they have the same size at all the `looks`.

    With `units_lose`, each unit in the trial loses its own arm's gap to the best choice.
    """

    looks: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    units_lose: bool = eqx.field(static=True)

    @property
    def kinds(self) -> Sequence[object]:
        return list(zip(*self.looks))

    @property
    def can_complement(self) -> bool:
        """That exchanges the arms' gaps, so units that lose them must be equally many."""
        return not self.units_lose or len(set(self.kinds)) == 1
