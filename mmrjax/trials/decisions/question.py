"""The arguments of `decide`, as either model takes them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.states import Where
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import SolveOptions
from mmrjax.runs.solution import Solution
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.group_options import StatusQuos
from mmrjax.trials.named_control import NamedControl

RULES = ("auto", "minimax", "means")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """`design` has the options of a game that have no units, and `reading` those for a file."""

    data: Any
    sizes: Sequence[int] | None
    successes: Sequence[int] | None
    reading: dict[str, Any]
    status_quo: StatusQuos
    where: Where
    payoff: AbstractPayoff | NamedControl | None
    design: GameOptions
    rule: str
    solution: Solution | None
    seed: int | None
    solver: Solver | None
    limits: SolveOptions

    @property
    def lower_is_better(self) -> bool:
        return bool(self.reading.get("lower_is_better"))
