"""What a user says of a trial besides its sizes, and the game that the two make."""

import dataclasses
from collections.abc import Sequence

from jaxtyping import PyTree

from mmrjax.errors import InputError
from mmrjax.games.named_games import RandomAssignment
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.serialization import trial_game
from mmrjax.games.states import Where
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.numerics.arrays import Array, Scalar
from mmrjax.rules.policies.base import AbstractPolicy


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GameOptions:
    """The arguments of a game, in the game's units. None stands for one that was not given."""

    status_quo: Scalar | None = None
    where: Where = None
    probabilities: Sequence[float] | Array | None = None
    policy: AbstractPolicy | None = None
    benchmark: str | None = None
    payoff: AbstractPayoff | None = None

    def given(self) -> dict[str, PyTree]:
        """The options that were given, as keyword arguments."""
        return {name: option for name, option in vars(self).items() if option is not None}

    def game(self, sizes: tuple[int, ...]) -> AbstractTrialGame:
        """The game for a trial whose arms have these `sizes`, by design or by chance."""
        if self.probabilities is None:
            return trial_game(sizes=sizes, **self.given())
        game = trial_game(total=sum(sizes), **self.given())
        require_possible(game, sizes)
        return game

    def completed_from(self, game: AbstractTrialGame) -> "GameOptions":
        """These options, with those of `game` in place of any that were not given."""
        its_own = GameOptions(
            status_quo=game.status_quo,
            where=game.where,
            probabilities=game.probabilities if isinstance(game, RandomAssignment) else None,
            policy=game.policy,
            benchmark=game.benchmark,
            payoff=game.payoff,
        )
        return dataclasses.replace(its_own, **self.given())


def require_possible(game: AbstractTrialGame, sizes: tuple[int, ...]) -> None:
    """Refuse `sizes` that the game's random assignment, if it has one, could not have drawn."""
    if not isinstance(game, RandomAssignment):
        return
    chances = game.probabilities
    if len(chances) != len(sizes):
        raise InputError(
            f"There are {len(sizes)} arms, but {len(chances)} assignment probabilities."
        )
    for arm, (size, chance) in enumerate(zip(sizes, chances), start=1):
        if size > 0 and chance == 0:
            raise InputError(f"Arm {arm} has {size} units, but its assignment probability is 0.")
