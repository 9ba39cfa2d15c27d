"""Runs in progress. The host steers them between chunks of steps."""

import abc
import functools
import inspect
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree
from threadpoolctl import threadpool_limits

from mmrjax.games.base import require_untraced
from mmrjax.nature.grid.screen import Screen
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import cast, on_device
from mmrjax.numerics.precision import enable_x64
from mmrjax.runs import loop
from mmrjax.runs.compilation import Compiler, Traced
from mmrjax.runs.loop import Limits, Record, Run, Status
from mmrjax.runs.settings import Settings, Task
from mmrjax.runs.solution import Solution
from mmrjax.runs.verification import verified
from mmrjax.solvers.base import Aim, Step, StepInterrupted

# The compiled loop always has this length, so that no limit on steps needs a new program.
CHUNK = 256
_SMALL = 200_000


class Progress(NamedTuple):
    """All that a runner has achieved. It is replaced whole, so an interruption cannot tear it.

    Records have a row per problem, and `seconds` says when each step ended, compiling aside.
    """

    run: PyTree
    status: np.ndarray
    gap: float
    records: tuple[Record, ...]
    seconds: tuple[np.ndarray, ...]
    steps: int


class AbstractRunner(abc.ABC):
    """Takes the steps of some tasks together."""

    def __init__(self, tasks: Sequence[Task], settings: Settings) -> None:
        self.tasks, self.settings = tasks, settings
        self.max_steps = tasks[0].max_steps
        self.compiler = Compiler()
        self.progress = Progress(None, np.zeros(len(tasks), np.int32), math.inf, (), (), 0)

    @property
    def seconds(self) -> float:
        return float(self.progress.seconds[-1][-1]) if self.progress.seconds else 0.0

    @property
    def finished(self) -> bool:
        return self.progress.steps >= self.max_steps or Status.RUNNING not in self.progress.status

    def advance(self, steps: int, seconds: float) -> None:
        """Take up to so many steps. A step that can be cut short is, after `seconds`."""
        started, compiling, before = clock.stopwatch(), self.compiler.seconds, self.progress
        run, records = self.take(min(before.steps + steps, self.max_steps), seconds)
        taken, status, lower, upper = map(np.atleast_1d, self.fetch(run[1:5]))
        steps = max(int(taken.max()) - before.steps, 1)
        spent = clock.stopwatch() - started - (self.compiler.seconds - compiling)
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
        return verified(self.tasks[0], run, records, reason)

    def saved(self, run: Run) -> dict[str, np.ndarray]:
        """All progress as numbered arrays, given its run on the host. No field's name is stored."""
        records, seconds = self.history()
        leaves = [leaf for leaf in jax.tree.leaves((run, records)) if eqx.is_array_like(leaf)]
        return {str(i): np.asarray(leaf) for i, leaf in enumerate(leaves)} | {"seconds": seconds}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Go back to where `saved` was called. What is not an array comes from a fresh start."""
        blank, others = eqx.partition((self.begin(), Record(*np.zeros((4, 0)))), eqx.is_array_like)
        leaves = [arrays[str(i)] for i in range(len(arrays) - 1)]
        run, records = eqx.combine(jax.tree.structure(blank).unflatten(leaves), others)
        seconds, status = arrays["seconds"], np.atleast_1d(run.status)
        self.progress = Progress(run, status, math.inf, (records,), (seconds,), len(seconds))

    def fetch(self, tree: PyTree) -> PyTree:
        """`tree` on the host."""
        return jax.device_get(tree)

    @abc.abstractmethod
    def begin(self) -> Run:
        """The run before its first step."""

    @abc.abstractmethod
    def take(self, until: int, seconds: float) -> tuple[Run, Record]:
        """The run after step `until` or earlier, and the new records on the host."""


class CompiledRunner(AbstractRunner):
    """One problem on JAX's default device."""

    def __init__(self, tasks: Sequence[Task], settings: Settings) -> None:
        super().__init__(tasks, settings)
        # With a screen, no array is much larger than a rule.
        problem = tasks[0].problem
        self.compiler = Compiler(
            isinstance(problem.nature, Screen) and problem.start.size * len(tasks) < _SMALL
        )
        with settings.precision():
            self.inputs = self.place()

    @functools.cached_property
    def step(self) -> Traced:
        inputs = cast(self.tasks[0].inputs, self.settings.dtype)
        with self.settings.precision():
            step = self.compiler.once(loop.traced_step, *inputs, self.settings.dtype)
        require_untraced(step.jaxpr.consts, "solve")
        return step

    def place(self) -> PyTree:
        return on_device(cast(self.tasks[0].inputs, self.settings.dtype))

    def begin(self) -> Run:
        return loop.empty_run(self.step)

    def take(self, until: int, seconds: float) -> tuple[Run, Record]:
        tolerances = np.array([self.settings.atol, self.settings.rtol], self.settings.dtype)
        limits = Limits(*tolerances, *np.array([self.progress.steps, until], np.int32))
        run = self.progress.run or self.begin()
        with self.settings.precision():
            run, records = self.chunk(run, limits)
        return run, self.fetch(records)

    def chunk(self, run: Run, limits: Limits) -> tuple[Run, Record]:
        return self.compiler(
            loop.advance, self.step, *self.inputs, jax.device_put(run), limits, CHUNK
        )


class HostRunner(AbstractRunner):
    """One problem whose solver runs in NumPy, a step at a time."""

    def __init__(self, tasks: Sequence[Task], settings: Settings) -> None:
        import scipy.linalg  # noqa: F401 (its BLAS must be loaded before threads are limited)

        super().__init__(tasks, settings)
        self.solver, self.problem = tasks[0].inputs
        self.was_interrupted = False

    def begin(self) -> Run:
        nothing = np.zeros(0)
        with enable_x64():
            return loop.blank_run(self.solver.init(self.problem), nothing, (nothing, nothing))

    def advance(self, steps: int, seconds: float) -> None:
        super().advance(steps, seconds)
        if self.was_interrupted:  # What the step had found is now part of the progress.
            raise KeyboardInterrupt

    def take(self, until: int, seconds: float) -> tuple[Run, Record]:
        run = self.progress.run or self.begin()
        n = np.asarray(run.steps + 1, np.int64)
        aim = Aim(self.settings.atol, self.settings.rtol, clock.now() + seconds)
        # The matrices are small, and BLAS threads that wait for a busy core cost tenfold.
        with threadpool_limits(1, "blas"), enable_x64():
            state, found = self._step(run.state, n[()], aim)
            found = loop.checked_step(self.solver, self.problem, found, run.lower.dtype)
            limits = Limits(aim.atol, aim.rtol, 0, until)
            return loop.take(self.solver, self.problem, run, n, limits, (state, found))

    def _step(self, state: PyTree, n: np.ndarray, aim: Aim) -> tuple[PyTree, Step]:
        arguments = [self.problem, state, n]
        # The contract lets a step ask for the aim by having one more parameter.
        if len(inspect.signature(self.solver.step).parameters) > len(arguments):
            arguments.append(aim)
        try:
            return self.solver.step(*arguments)
        except StepInterrupted as interruption:
            self.was_interrupted = True
            return interruption.state, interruption.step

    def saved(self, run: Run) -> dict[str, np.ndarray]:
        return super().saved(run._replace(rule=self.problem.form.stored(run.rule)))

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        super().restore(arrays)
        run = self.progress.run
        run = run._replace(rule=self.problem.form.restored(run.rule))
        self.progress = self.progress._replace(run=run)


def runner_for(task: Task, settings: Settings) -> AbstractRunner:
    return (HostRunner if task.solver.on_host else CompiledRunner)([task], settings)
