"""A finite zero-sum game, written out."""

from typing import Self

from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, Record
from mmrjax.numerics.arrays import Array, namespace, numbers, require_shape
from mmrjax.numerics.modules import overrides


class MatrixGame(AbstractGame):
    """A finite game with no sample. A rule is a probability for each action.

    A state stands for its column of the matrix, so that is what `prior.means` lists and what
    `regret` takes.

    Args:
        regret: What the policymaker loses, with a row for each action and a column for each state.

    Example:
        >>> import mmrjax as mj
        >>> mj.solve(mj.MatrixGame([[0, 2], [1, 0]])).rule.table.round(3)
        array([0.333, 0.667])
    """

    matrix: Float[Array, "actions states"]

    def __init__(self, regret: ArrayLike) -> None:
        self.matrix = numbers(regret, "The regret matrix")
        if self.matrix.ndim != 2 or self.matrix.size == 0:
            raise InputError(
                "The regret matrix needs a row for each action and a column for each state; "
                f"got shape {self.matrix.shape}."
            )

    @property
    def rule_shape(self) -> tuple[int, ...]:
        return self.matrix.shape[:1]

    def states(self, grid: int) -> Float[Array, "states actions"]:
        return self.matrix.T

    def likelihood(self, means: Float[Array, " actions"]) -> Float[Array, ""]:
        """There is one sample, which is certain."""
        return namespace(means).ones((), means.dtype)

    def loss(self, means: Float[Array, " actions"]) -> Float[Array, " actions"]:
        require_shape(means, self.rule_shape, "A state of a matrix game, a column of regrets,")
        return means

    def needs_grid(self) -> bool:
        return overrides(self, MatrixGame, "states")

    def revalidated(self) -> Self:
        MatrixGame(self.matrix)  # The constructor does the check.
        return self

    def in_words(self) -> str:
        actions, states = self.matrix.shape
        return f"a {actions} by {states} matrix game"

    def file_record(self) -> Record:
        if overrides(self, MatrixGame, "loss", "likelihood", "states", "rule_shape"):
            return None, {}
        return {}, {"matrix": self.matrix}
