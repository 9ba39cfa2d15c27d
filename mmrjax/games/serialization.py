"""Games as plain data, for files."""

from typing import Any

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.fixed import FixedAssignment, Innovations
from mmrjax.games.matrix import MatrixGame
from mmrjax.games.random import RandomAssignment
from mmrjax.rules.restrictions import RuleMenu, ShareBounds


def trial_game(
    *,
    sizes: Any = None,
    total: Any = None,
    probabilities: Any = None,
    status_quo: Any = None,
    share_lower: Any = None,
    share_upper: Any = None,
    menu: Any = None,
    **options: Any,
) -> AbstractBinomialGame:
    """The design that these settings describe. `options` are `where` and `benchmark`."""
    if menu is not None:
        options["policy"] = RuleMenu(menu)
    elif shares := share_policy(share_lower, share_upper):
        options["policy"] = shares
    if sizes is None and total is not None and probabilities is not None:
        return RandomAssignment(total, probabilities, status_quo, **options)
    if sizes is None or total is not None or probabilities is not None:
        raise InputError(
            "Describe the design either by its sizes, or by a total and probabilities together."
        )
    if status_quo is None:
        return FixedAssignment(sizes, **options)
    return Innovations(sizes, status_quo, **options)


def share_policy(lower: Any, upper: Any) -> ShareBounds | None:
    if lower is None and upper is None:
        return None
    return ShareBounds(0 if lower is None else lower, 1 if upper is None else upper)


def game_record(game: AbstractGame | None) -> tuple[dict[str, Any] | None, dict[str, np.ndarray]]:
    """The settings and arrays that rebuild `game`. A game defined by code gives None."""
    if isinstance(game, MatrixGame):
        return {}, {"matrix": game.matrix}
    if not isinstance(game, FixedAssignment | Innovations | RandomAssignment) or callable(
        game.where
    ):
        return None, {}
    settings: dict[str, Any] = {"where": game.where, "benchmark": game.benchmark}
    if isinstance(game, RandomAssignment):
        settings |= {"total": game.total, "probabilities": game.probabilities.tolist()}
    else:
        settings["sizes"] = game.sizes
    if game.status_quo is not None:
        settings["status_quo"] = float(game.status_quo)
    if isinstance(game.policy, ShareBounds):
        settings |= {"share_lower": game.policy.lower, "share_upper": game.policy.upper}
    return settings, {"menu": np.stack(game.policy.rules)} if isinstance(
        game.policy, RuleMenu
    ) else {}


def game_from(
    settings: dict[str, Any] | None, arrays: dict[str, np.ndarray]
) -> AbstractGame | None:
    if settings is None:
        return None
    if "matrix" in arrays:
        return MatrixGame(arrays["matrix"])
    return trial_game(**settings, menu=arrays.get("menu"))


def describe(game: AbstractGame) -> str:
    """The game in a few words."""
    if isinstance(game, MatrixGame):
        return "a {} by {} matrix game".format(*game.matrix.shape)
    if isinstance(game, RandomAssignment):
        shares = ", ".join(f"{share:.4g}" for share in game.probabilities)
        words = f"{game.total} units assigned at random with probabilities {shares}"
    elif isinstance(game, FixedAssignment | Innovations):
        words = "arms of " + ", ".join(map(str, game.sizes)) + " units"
    else:
        return type(game).__name__
    if game.status_quo is not None:
        words += f", against a status quo of {float(game.status_quo):.6g}"
    if game.where is not None:
        words += ", where " + ("a predicate holds" if callable(game.where) else game.where)
    if isinstance(game.policy, ShareBounds):
        words += f", with shares from {game.policy.lower} to {game.policy.upper}"
    elif isinstance(game.policy, RuleMenu):
        words += f", with a menu of {len(game.policy.rules)} rules"
    return words
