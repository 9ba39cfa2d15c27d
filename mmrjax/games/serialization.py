"""Games from plain data: a stored file, an experiment or the command line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.idle_comparisons import ReviewedText
from mmrjax.games.matrix import MatrixGame
from mmrjax.games.named_games import FixedAssignment, Innovations, RandomAssignment
from mmrjax.games.normal import NormalEstimates
from mmrjax.games.payoffs import Payoff
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.rules.policies.menu import RuleMenu
from mmrjax.rules.policies.shares import ShareBounds
from mmrjax.rules.rule import RuleLike
from mmrjax.rules.samples import Counts

PAYOFF_OPTIONS = ("values", "costs", "caution", "control", "observed")
_NORMAL_OPTIONS = ("standard_errors", "status_quo", "bias", *PAYOFF_OPTIONS)
LOOK_OPTIONS = ("unit_cost", "population", "sd")
_SEQUENTIAL_OPTIONS = ("looks", *LOOK_OPTIONS, "status_quo", "where", *PAYOFF_OPTIONS)


def trial_game(
    *,
    sizes: Counts | None = None,
    total: int | None = None,
    probabilities: ArrayLike | None = None,
    status_quo: ArrayLike | None = None,
    share_lower: ArrayLike | None = None,
    share_upper: ArrayLike | None = None,
    menu: Sequence[RuleLike] | np.ndarray | None = None,
    **options: Any,
) -> AbstractTrialGame:
    """The design that these settings describe. `options` are a game's, or those of `Payoff`."""
    options = _with_one_payoff(options)
    policy = share_policy(share_lower, share_upper) if menu is None else RuleMenu(list(menu))
    if policy is not None:
        options["policy"] = policy
    if sizes is None and total is not None and probabilities is not None:
        return RandomAssignment(total, probabilities, status_quo, **options)
    if sizes is None or total is not None or probabilities is not None:
        raise InputError(
            "Describe the design either by its sizes, or by a total and probabilities together."
        )
    if status_quo is None:
        return FixedAssignment(sizes, **options)
    return Innovations(sizes, status_quo, **options)


def normal_game(**settings: Any) -> NormalEstimates:
    """The game with these settings, which are its own arguments or those of `Payoff`."""
    _require_among(settings, _NORMAL_OPTIONS, "With standard_errors the game is the normal model")
    return NormalEstimates(**_with_one_payoff(settings))


def sequential_game(**settings: Any) -> Sequential:
    """The game with these settings, which are its own arguments or those of `Payoff`."""
    _require_among(settings, _SEQUENTIAL_OPTIONS, "With looks the game is one that may stop early")
    return Sequential(**_with_one_payoff(settings))


def _require_among(settings: dict[str, Any], options: Sequence[str], game: str) -> None:
    for name in settings:
        if name not in options:
            raise InputError(f"{game}, which cannot honour {name}. Leave one of them out.")


def _with_one_payoff(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, with any that are a `Payoff`'s gathered into one."""
    payoff = {name: settings[name] for name in PAYOFF_OPTIONS if name in settings}
    others = {name: setting for name, setting in settings.items() if name not in payoff}
    return others | {"payoff": Payoff(**payoff)} if payoff else others


def share_policy(lower: ArrayLike | None, upper: ArrayLike | None) -> ShareBounds | None:
    if lower is None and upper is None:
        return None
    return ShareBounds(0 if lower is None else lower, 1 if upper is None else upper)


def game_from(
    settings: dict[str, Any] | None, arrays: dict[str, np.ndarray]
) -> AbstractGame | None:
    if settings is None:
        return None
    if "matrix" in arrays:
        return MatrixGame(arrays["matrix"])
    if "standard_errors" in settings:
        return normal_game(**settings)
    if isinstance(settings.get("where"), str):  # Any warning came when the game was made.
        settings = settings | {"where": ReviewedText(settings["where"])}
    if "looks" in settings:
        return sequential_game(**settings)
    return trial_game(**settings, menu=arrays.get("menu"))
