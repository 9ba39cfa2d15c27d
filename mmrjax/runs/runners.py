"""Runs in progress. The host steers them between chunks of steps."""

import abc
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import keystr
from threadpoolctl import threadpool_limits

from mmrjax.numerics.arrays import cast
from mmrjax.runs import loop
from mmrjax.runs.compilation import Compiler
from mmrjax.runs.loop import Limits, Record, Run, Status
from mmrjax.runs.settings import Problem, Settings
from mmrjax.runs.solution import Solution
from mmrjax.runs.verification import conclude
from mmrjax.solvers.base import AbstractHostSolver, Aim

# The compiled loop always has this length, so that no limit on steps needs a new program.
CHUNK = 256


class Progress(NamedTuple):
    """All that a runner has achieved. It is replaced whole, so an interruption cannot tear it.

    Records have a row per problem, and `seconds` says when each step ended, compiling aside.
    """

    run: Any
    status: np.ndarray
    gap: float
    records: tuple[Record, ...]
    seconds: tuple[np.ndarray, ...]
    steps: int


class AbstractRunner(abc.ABC):
    """Takes the steps of some problems together."""

    def __init__(self, problems: Sequence[Problem], settings: Settings) -> None:
        self.problems, self.settings = problems, settings
        self.max_steps = problems[0].max_steps
        self.compiler = Compiler()
        self.progress = Progress(None, np.zeros(len(problems), np.int32), math.inf, (), (), 0)

    @property
    def seconds(self) -> float:
        return float(self.progress.seconds[-1][-1]) if self.progress.seconds else 0.0

    @property
    def finished(self) -> bool:
        return self.progress.steps >= self.max_steps or Status.RUNNING not in self.progress.status

    def advance(self, steps: int, seconds: float) -> None:
        """Take up to so many steps. A step that can be cut short is, after `seconds`."""
        started, compiling, before = time.perf_counter(), self.compiler.seconds, self.progress
        run, records = self._take(min(before.steps + steps, self.max_steps), seconds)
        taken, status, lower, upper = map(np.atleast_1d, self.fetch(run[1:5]))
        steps = max(int(taken.max()) - before.steps, 1)
        spent = time.perf_counter() - started - (self.compiler.seconds - compiling)
        self.progress = Progress(
            run,
            status,
            float((upper - lower).max()),
            (*before.records, Record(*(np.atleast_2d(r)[:, :steps].copy() for r in records))),
            (*before.seconds, self.seconds + spent * np.arange(1, steps + 1) / steps),
            before.steps + steps,
        )

    def history(self) -> tuple[Record, np.ndarray]:
        """The records of all steps so far, and their times."""
        records = Record(*(np.concatenate(parts, 1) for parts in zip(*self.progress.records)))
        return records, np.concatenate(self.progress.seconds)

    def solution(self, reason: str) -> Solution:
        """The first problem's solution so far."""
        records = Record(*(field[0] for field in self.history()[0]))
        run = self.fetch(self.progress.run._replace(state=None))
        return conclude(self.problems[0], run, records, reason)

    def saved(self, run: Run) -> dict[str, np.ndarray]:
        """All progress as named arrays, given its run on the host."""
        records, seconds = self.history()
        arrays = {f"run{keystr(path)}": np.asarray(x) for path, x in jax.tree.leaves_with_path(run)}
        return (
            arrays
            | {f"records.{k}": v for k, v in records._asdict().items()}
            | {"seconds": seconds}
        )

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Go back to where `saved` was called."""
        run = jax.tree.map_with_path(lambda path, _: arrays[f"run{keystr(path)}"], self.begin())
        records = Record(*(arrays[f"records.{name}"] for name in Record._fields))
        seconds, status = arrays["seconds"], np.atleast_1d(run.status)
        self.progress = Progress(run, status, math.inf, (records,), (seconds,), len(seconds))

    def fetch(self, tree: Any) -> Any:
        """`tree` on the host."""
        return jax.device_get(tree)

    @abc.abstractmethod
    def begin(self) -> Run:
        """The run before its first step."""

    @abc.abstractmethod
    def _take(self, until: int, seconds: float) -> tuple[Run, Record]:
        """The run after step `until` or earlier, and the new records on the host."""


class CompiledRunner(AbstractRunner):
    """One problem on JAX's default device."""

    def __init__(self, problems: Sequence[Problem], settings: Settings) -> None:
        super().__init__(problems, settings)
        with settings.precision():
            self.inputs = self._place()

    def _place(self) -> Any:
        inputs = cast(self.problems[0][1:3], self.settings.dtype)
        arrays, static = eqx.partition(inputs, eqx.is_array)
        return eqx.combine(jax.device_put(arrays), static)

    def begin(self) -> Run:
        solver, game = cast(self.problems[0][1:3], self.settings.dtype)
        with self.settings.precision():
            shapes = self.compiler.shapes(loop.first_step, solver, game)
        return loop.empty_run(game, shapes, self.settings.dtype)

    def _take(self, until: int, seconds: float) -> tuple[Run, Record]:
        dtype = self.settings.dtype
        steps = np.array([self.progress.steps, until], np.int32)
        limits = Limits(dtype(self.settings.atol), dtype(self.settings.rtol), *steps)
        run = self.progress.run or self.begin()
        with self.settings.precision():
            run, records = self._chunk(run, limits)
        return run, self.fetch(records)

    def _chunk(self, run: Run, limits: Limits) -> tuple[Run, Record]:
        return self.compiler(loop.advance, *self.inputs, jax.device_put(run), limits, CHUNK)


class HostRunner(AbstractRunner):
    """One problem whose solver runs in NumPy, a step at a time."""

    def __init__(self, problems: Sequence[Problem], settings: Settings) -> None:
        import scipy.linalg  # noqa: F401 (its BLAS must be loaded before threads are limited)

        super().__init__(problems, settings)

    def begin(self) -> Run:
        _, solver, view, _ = self.problems[0]
        return loop.blank_run(solver.init(view), np.zeros(0), (np.zeros(0), np.zeros(0)))

    def _take(self, until: int, seconds: float) -> tuple[Run, Record]:
        _, solver, view, _ = self.problems[0]
        assert isinstance(solver, AbstractHostSolver)
        run, atol, rtol = self.progress.run or self.begin(), self.settings.atol, self.settings.rtol
        aim = Aim(atol, rtol, time.monotonic() + seconds)
        # The matrices are small, and BLAS threads that wait for a busy core cost tenfold.
        with threadpool_limits(1, "blas"):
            state, step = solver.step(view, run.state, int(run.steps) + 1, aim)
        limits = Limits(atol, rtol, run.steps, until)
        run = loop.keep_best(run, step, state, limits, view.opponent.zero_gap)
        if run.status == Status.RUNNING and solver._stalled(state):
            run = run._replace(status=np.int32(Status.STALLED))
        return run, Record(np.float64(step.lower), np.float64(step.upper), np.int32(0), 0.0)


def runner_for(problem: Problem, settings: Settings) -> AbstractRunner:
    host = isinstance(problem.solver, AbstractHostSolver)
    return (HostRunner if host else CompiledRunner)([problem], settings)
