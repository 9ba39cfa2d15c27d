"""Arms whose sizes are fixed in advance."""

from collections.abc import Sequence

import equinox as eqx

from mmrjax.games.designs.base import AbstractBinomialDesign


class FixedSizes(AbstractBinomialDesign):
    """Arm t shows its number of successes among `sizes[t]` units."""

    sizes: tuple[int, ...] = eqx.field(static=True)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(size + 1 for size in self.sizes)

    @property
    def kinds(self) -> Sequence[object]:
        return self.sizes

    def reordered(self, order: Sequence[int]) -> "FixedSizes":
        return FixedSizes(tuple(self.sizes[arm] for arm in order))

    def in_words(self) -> str:
        return f"arms of {', '.join(map(str, self.sizes))} units"

    def record(self) -> dict[str, object]:
        return {"sizes": self.sizes}
