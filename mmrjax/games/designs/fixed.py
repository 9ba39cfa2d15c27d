"""Arms whose sizes are fixed in advance."""

import equinox as eqx

from mmrjax.games.designs.base import AbstractBinomialDesign


class FixedSizes(AbstractBinomialDesign):
    sizes: tuple[int, ...] = eqx.field(static=True)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(size + 1 for size in self.sizes)

    @property
    def kinds(self) -> tuple[int, ...]:
        return self.sizes

    def in_words(self) -> str:
        return f"arms of {', '.join(map(str, self.sizes))} units"

    def record(self) -> dict[str, object]:
        return {"sizes": self.sizes}
