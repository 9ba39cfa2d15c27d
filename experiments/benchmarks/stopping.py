"""Trials that may stop early, with the time that each should take as a share of the baseline."""

from typing import NamedTuple


def even_looks(count: int, last: tuple[int, ...]) -> list[list[int]]:
    return [[size * look // count for size in last] for look in range(1, count + 1)]


class Game(NamedTuple):
    name: str
    settings: dict
    rtol: float
    target: float | None


FIVE = even_looks(5, (100, 100))
GAMES = [
    Game("5 looks to (100, 100), with a cost", {"looks": FIVE, "unit_cost": 5e-5}, 1e-4, 2),
    Game("The same, in a population of 5,000", {"looks": FIVE, "population": 5000}, 1e-4, 2),
    Game("The cost, and caution 3", {"looks": FIVE, "unit_cost": 5e-5, "caution": 3}, 1e-4, 2),
    Game(
        "20 looks to (300, 300)",
        {"looks": even_looks(20, (300, 300)), "unit_cost": 2e-5},
        1e-4,
        None,
    ),
    Game(
        "3 looks to (12, 12, 12)",
        {"looks": even_looks(3, (12, 12, 12)), "unit_cost": 1e-3},
        1e-4,
        None,
    ),
    Game("Normal, 5 looks", {"looks": FIVE, "unit_cost": 5e-5, "sd": 0.5}, 1e-2, 1),
    Game(
        "Normal, 20 looks to 10⁹",
        {"looks": even_looks(20, (10**9, 10**9)), "unit_cost": 1e-14, "sd": 1},
        1e-2,
        1,
    ),
]
# The arguments of `plan`, and the target for its time.
PLANS = [
    ({"regret": 0.01, "looks": 5}, 5),
    ({"regret": 0.01, "looks": 5, "sd": 0.5}, 5),
    ({"regret": 0.02, "looks": 20}, None),
    ({"regret": 0.005, "looks": 5}, None),
]
# Small games, for 2,000 steps of the compiled solvers on the default grid.
SMALL_GAMES = {
    "3 looks to (9, 9), in a population of 100": {
        "looks": even_looks(3, (9, 9)),
        "population": 100,
    },
    "(2, 4) and (5, 10), with a cost": {"looks": [[2, 4], [5, 10]], "unit_cost": 0.003},
}
