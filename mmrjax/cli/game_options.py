"""The flags that state a game and say how to solve it."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from mmrjax.cli import options
from mmrjax.cli.options import look_list, number_list, only_given, option
from mmrjax.cli.output import note
from mmrjax.errors import InputError

if TYPE_CHECKING:
    from mmrjax.games.normal import NormalEstimates
    from mmrjax.games.payoffs import Payoff
    from mmrjax.games.stopping.sequential import Sequential
    from mmrjax.games.trial import AbstractTrialGame
    from mmrjax.runs.loop import Solver
    from mmrjax.trials.named_control import NamedControl

Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True, kw_only=True)
class PayoffFlags:
    """The arguments of `Payoff`."""

    values: Annotated[
        str | None,
        option("X,X", "What each mean is worth; or a row for each choice, with ';' between."),
    ] = None
    costs: Annotated[str | None, option("X,X", "What each choice costs.")] = None
    caution: Annotated[
        float | None, option("X", "Doing worse than the control counts X times.")
    ] = None
    control: Annotated[
        str | None,
        option(
            "CHOICE",
            "The control for --caution: a choice's name, or its number from 1. Default the status "
            "quo, or else the first choice.",
        ),
    ] = None
    observed: Annotated[
        str | None, option("X[,X]", "Share of each arm's outcomes that can be seen.")
    ] = None

    def for_named_arms(self) -> "Payoff | NamedControl | None":
        """The `payoff` argument of `decide`, which looks the control up once it has the arms."""
        from mmrjax.games.payoffs import Payoff

        if self.control is not None and self.caution is None:
            raise InputError(
                "--control only says what --caution is measured against, so it needs --caution."
            )
        arguments = self._arguments()
        if not arguments:
            return None
        if self.control is None:
            return Payoff(**arguments)

        from mmrjax.trials.named_control import NamedControl

        return NamedControl(Payoff(**arguments), self.control)

    def for_numbered_arms(self, arms: int, has_status_quo: bool) -> "Payoff | None":
        """The payoff of a design. Its arms are called as `decide` calls those that have no name."""
        from mmrjax.games.payoffs import Payoff

        payoff = self.for_named_arms()
        if payoff is None or isinstance(payoff, Payoff):
            return payoff
        names = [f"treatment {number}" for number in range(1, arms + 1)]
        return payoff.resolved(names, has_status_quo)

    def note_control_of(self, rule: str) -> None:
        """The z-test has a control too, which a user may well expect --control to move."""
        if rule == "z-test" and self.control is not None:
            note(
                "Note: --control is for --caution alone. The z-test's own control is still the "
                "status quo, or else the first arm."
            )

    def _arguments(self) -> dict[str, Any]:
        rows = None
        if self.values is not None:
            rows = [number_list(row, "--values") for row in self.values.split(";")]
        arguments = {
            "values": _alone_or_listed(rows),  # One row is a vector.
            "costs": number_list(self.costs, "--costs"),
            "caution": self.caution,
            # One share serves every arm.
            "observed": _alone_or_listed(number_list(self.observed, "--observed")),
        }
        return only_given(arguments)


def _refuse(flags: dict[str, Any], game: str) -> None:
    """Refuse those of the `flags` that were given, since the `game` has no use for them."""
    refused = only_given(flags)
    if refused:
        raise InputError(
            f"{game}, which cannot honour {' or '.join(refused)}. Leave out one or the other."
        )


def _alone_or_listed(items: list[Item] | None) -> Item | list[Item] | None:
    if items is not None and len(items) == 1:
        return items[0]
    return items


@dataclasses.dataclass(frozen=True, kw_only=True)
class PolicyFlags:
    """Which rules are allowed, and what their regret is measured against."""

    share_lower: Annotated[str | None, option("X[,X]", "Least probability of each choice.")] = None
    share_upper: Annotated[str | None, option("X[,X]", "Greatest probability of each choice.")] = (
        None
    )
    benchmark: Annotated[
        str | None,
        option("NAME", "With share bounds, regret against: best-allowed (default), best-arm."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """A game's `policy` and `benchmark`, as far as they were given."""
        from mmrjax.games.serialization import share_policy

        lower = number_list(self.share_lower, "--share-lower")
        upper = number_list(self.share_upper, "--share-upper")
        arguments = only_given({"policy": share_policy(lower, upper)})
        if self.benchmark is not None:
            arguments["benchmark"] = self.benchmark.replace("-", "_")
        return arguments


@dataclasses.dataclass(frozen=True, kw_only=True)
class DesignFlags:
    """A trial that has no results yet, and what is known of its means."""

    sizes: options.Sizes = None
    total: options.Total = None
    probabilities: options.Probabilities = None
    standard_errors: Annotated[
        str | None,
        option("X,X", "In place of --sizes: each arm has a normal estimate with this error."),
    ] = None
    bias: Annotated[
        str | None,
        option("X[,X]", "With --standard-errors: the most by which each estimate may be biased."),
    ] = None
    looks: Annotated[
        str | None,
        option("N,N;N,N", "In place of --sizes: the running totals at which the trial may stop."),
    ] = None
    unit_cost: Annotated[
        float | None, option("X", "With --looks: what a unit costs, on the scale of regret.")
    ] = None
    population: Annotated[
        float | None, option("M", "With --looks: the people in all, the trial's included.")
    ] = None
    sd: Annotated[
        str | None, option("X[,X]", "With --looks: outcomes are normal, with this SD.")
    ] = None
    status_quo: options.StatusQuo = None
    where: options.Where = None

    def game(
        self, payoff: PayoffFlags, policy: PolicyFlags
    ) -> "AbstractTrialGame | NormalEstimates | Sequential":
        looks = look_list(self.looks, "--looks")
        if looks is not None:
            return self._sequential_game(looks, payoff, policy)
        for_looks = {
            "--unit-cost": self.unit_cost,
            "--population": self.population,
            "--sd": self.sd,
        }
        given = " and ".join(only_given(for_looks))
        if given:
            raise InputError(f"With {given} the trial may stop early, so it needs --looks.")
        errors = number_list(self.standard_errors, "--standard-errors")
        if errors is not None:
            return self._normal_game(errors, payoff, policy)
        if self.bias is not None:
            raise InputError(
                "--bias is for the normal model, so it needs --standard-errors. With counts, "
                "--observed allows for outcomes that are not seen."
            )
        return self._trial_game(payoff, policy)

    def _sequential_game(
        self, looks: list[list[int]], payoff: PayoffFlags, policy: PolicyFlags
    ) -> "Sequential":
        from mmrjax.games.stopping.sequential import Sequential
        from mmrjax.rules.stopping.looks import checked_looks

        for_fixed_trials = {
            "--sizes": self.sizes,
            "--total": self.total,
            "--probabilities": self.probabilities,
            "--standard-errors": self.standard_errors,
            "--bias": self.bias,
            "--share-lower": policy.share_lower,
            "--share-upper": policy.share_upper,
            "--benchmark": policy.benchmark,
        }
        _refuse(for_fixed_trials, "With --looks the game is a trial that may stop early")
        arms = len(checked_looks(looks, "--looks")[0])
        arguments = {
            "unit_cost": self.unit_cost,
            "population": self.population,
            "sd": _alone_or_listed(number_list(self.sd, "--sd")),
            "status_quo": self.status_quo,
            "where": self.where,
            "payoff": payoff.for_numbered_arms(arms, self.status_quo is not None),
        }
        return Sequential(looks, **only_given(arguments))

    def _normal_game(
        self, errors: list[float], payoff: PayoffFlags, policy: PolicyFlags
    ) -> "NormalEstimates":
        from mmrjax.games.normal import NormalEstimates

        for_counts = {
            "--sizes": self.sizes,
            "--total": self.total,
            "--probabilities": self.probabilities,
            "--where": self.where,
            "--observed": payoff.observed,
            "--share-lower": policy.share_lower,
            "--share-upper": policy.share_upper,
            "--benchmark": policy.benchmark,
        }
        _refuse(for_counts, "With --standard-errors the game is the normal model")
        arguments = {
            "bias": _alone_or_listed(number_list(self.bias, "--bias")),
            "payoff": payoff.for_numbered_arms(len(errors), self.status_quo is not None),
        }
        return NormalEstimates(errors, self.status_quo, **only_given(arguments))

    def _trial_game(self, payoff: PayoffFlags, policy: PolicyFlags) -> "AbstractTrialGame":
        from mmrjax.games.serialization import trial_game

        sizes = number_list(self.sizes, "--sizes")
        probabilities = number_list(self.probabilities, "--probabilities")
        if sizes is not None and self.total is None and probabilities is None:
            arms = len(sizes)
        elif sizes is None and self.total is not None and probabilities is not None:
            arms = len(probabilities)
        else:
            raise InputError(
                "Give either --sizes, or --total and --probabilities together, or "
                "--standard-errors, or --looks."
            )

        has_status_quo = self.status_quo is not None
        return trial_game(
            sizes=sizes,
            total=self.total,
            probabilities=probabilities,
            status_quo=self.status_quo,
            where=self.where,
            **policy.arguments(),
            **only_given({"payoff": payoff.for_numbered_arms(arms, has_status_quo)}),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SolverFlags:
    """Which solver runs, and when it stops."""

    solver: Annotated[
        str | None,
        option("NAME", "column-generation, index-search, fictitious-play or mirror-descent."),
    ] = None
    grid: Annotated[int | None, option("P", "Confine the means to multiples of 1/P.")] = None
    steps: Annotated[int | None, option("N", "Most steps to take.")] = None
    seconds: options.Seconds = None
    atol: Annotated[
        float | None, option("X", "Stop once gap <= atol + rtol * lower. Default 0.")
    ] = None
    rtol: Annotated[
        float | None, option("X", "Default 1e-6 for solve; decide chooses by size.")
    ] = None

    def named_solver(self) -> "Solver | None":
        from mmrjax.runs.named_solvers import named_solver

        if self.solver is None:
            return None
        return named_solver(self.solver)

    def limits(self) -> dict[str, Any]:
        """The keyword arguments of `solve`."""
        limits = {
            "grid": self.grid,
            "max_steps": self.steps,
            "max_seconds": self.seconds,
            "atol": self.atol,
            "rtol": self.rtol,
        }
        return only_given(limits)
