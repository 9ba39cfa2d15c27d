"""The designs that `decide` is timed on, each with the ratio of its bounds that it must meet."""

from typing import NamedTuple


class Design(NamedTuple):
    sizes: tuple[int, ...]
    target: float
    status_quo: float | None = None
    highest_mean: float | None = None

    @property
    def name(self) -> str:
        name = str(self.sizes)
        if len(self.sizes) > 5:
            distinct = " or ".join(map(str, sorted({*self.sizes})))
            name = f"{len(self.sizes)} arms of {distinct}"
        if self.status_quo is not None:
            name += f", status quo {self.status_quo}"
        if self.highest_mean is not None:
            name += f", means at most {self.highest_mean}"
        return name

    @property
    def arguments(self) -> dict:
        """The arguments of `decide`, but for the successes."""
        arguments: dict = {"sizes": self.sizes, "status_quo": self.status_quo}
        if self.highest_mean is not None:
            limits = (f"mu{arm + 1} <= {self.highest_mean}" for arm in range(len(self.sizes)))
            arguments["where"] = ", ".join(limits)
        return arguments


DESIGNS = [
    Design((146, 9), 1.002),
    Design((300, 320), 1.002),
    Design((2814, 2779), 1.01),
    Design((44700, 45489), 1.01),
    Design((1242, 50073), 1.01),
    Design((10**9, 3 * 10**8), 1.01),
    Design((4, 21000), 1.05),
    Design((40, 10**6), 1.05),
    Design((100, 10**6), 1.15, highest_mean=0.001),
    Design((10, 20, 30), 1.01),
    Design((100, 110, 105), 1.05),
    Design((21306, 21307, 21387), 1.05),
    Design((900, 1000, 1100), 1.15, status_quo=0.3),
    Design((30, 100, 300), 1.3),
    Design((1, 46, 8708), 1.3),
    Design((500, 250, 250, 250, 250), 1.5),
    Design((191243, 38218, 38204, 38218, 38201), 1.5),
    Design((2,) * 6, 1.5),
    Design((10, 11) * 50, 2),
    Design((10**6,) * 100, 2),
]
