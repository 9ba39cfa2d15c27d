"""The sizes at the last of several looks."""

from collections.abc import Sequence

import equinox as eqx

from mmrjax.games.designs.fixed import FixedSizes


class LastLook(FixedSizes):
    """Two arms can be swapped only if they have the same size at all the `looks`."""

    looks: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @property
    def kinds(self) -> Sequence[object]:
        return list(zip(*self.looks))
