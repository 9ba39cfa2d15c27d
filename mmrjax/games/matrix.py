"""A finite zero-sum game, written out."""

from typing import Any

from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.numerics.arrays import Array, namespace, numbers


class MatrixGame(AbstractGame):
    """`regret[action, state]` is what the policymaker loses. There is no sample.

    A rule is a probability for each action. A state stands for its column of the matrix, so that
    is what `prior.means` lists and what `regret` takes.
    """

    matrix: Float[Array, "actions states"]

    def __init__(self, regret: Any) -> None:
        self.matrix = numbers(regret, "The regret matrix")
        if self.matrix.ndim != 2 or not self.matrix.size:
            raise InputError(
                "The regret matrix needs a row for each action and a column for each state; "
                f"got shape {self.matrix.shape}."
            )

    def _checked(self) -> "MatrixGame":
        return MatrixGame(self.matrix)

    @property
    def rule_shape(self) -> tuple[int, ...]:
        return self.matrix.shape[:1]

    def states(self, grid: int) -> Array:
        return self.matrix.T

    def likelihood(self, means: Array) -> Array:
        return namespace(means).ones((), means.dtype)

    def loss(self, means: Array) -> Array:
        if means.shape != self.rule_shape:
            raise InputError(
                f"A state of a matrix game is a column of {len(self.matrix)} regrets; "
                f"got shape {means.shape}."
            )
        return means
