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
from mmrjax.runs.steps import checked_step, traced_step
from mmrjax.runs.verification import verified
from mmrjax.solvers.base import Aim, Step, StepInterrupted

# The compiled loop always has this length, so that no limit on steps needs a new program.
CHUNK = 256
# A screened run whose tables hold fewer numbers than this in all is faster on one core.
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
        self.tasks = tasks
        self.settings = settings
        self.max_steps = tasks[0].max_steps
        self.compiler = Compiler()
        running = np.full(len(tasks), Status.RUNNING.value, np.int32)
        self.progress = Progress(None, running, gap=math.inf, records=(), seconds=(), steps=0)

    @property
    def seconds(self) -> float:
        return float(self.progress.seconds[-1][-1]) if self.progress.seconds else 0.0

    @property
    def finished(self) -> bool:
        return self.progress.steps >= self.max_steps or Status.RUNNING not in self.progress.status

    def advance(self, steps: int, seconds: float) -> None:
        """Take up to so many steps. A step that can be cut short is, after `seconds`."""
        before = self.progress
        started = clock.stopwatch()
        compiled_so_far = self.compiler.seconds
        run, records = self.take(min(before.steps + steps, self.max_steps), seconds)
        summary = self.fetch((run.steps, run.status, run.lower, run.upper))
        spent = clock.stopwatch() - started - (self.compiler.seconds - compiled_so_far)

        taken, status, lower, upper = map(np.atleast_1d, summary)
        # A step that gave NaN counts for no run, but it has a record and took time.
        new_steps = max(int(taken.max()) - before.steps, 1)
        new_records = Record(*(np.atleast_2d(field)[:, :new_steps].copy() for field in records))
        new_seconds = self.seconds + spent * np.arange(1, new_steps + 1) / new_steps
        self.progress = Progress(
            run=run,
            status=status,
            gap=float((upper - lower).max()),
            records=(*before.records, new_records),
            seconds=(*before.seconds, new_seconds),
            steps=before.steps + new_steps,
        )

    def history(self) -> tuple[Record, np.ndarray]:
        """The records of all steps so far, and their times."""
        by_field = zip(*self.progress.records)
        records = Record(*(np.concatenate(chunks, axis=1) for chunks in by_field))
        return records, np.concatenate(self.progress.seconds)

    def solution(self, reason: str) -> Solution:
        """The first problem's solution so far."""
        records, _ = self.history()
        run = self.fetch(self.progress.run._replace(state=None))
        return verified(self.tasks[0], run, Record(*(field[0] for field in records)), reason)

    def saved(self, run: Run) -> dict[str, np.ndarray]:
        """All progress as numbered arrays, given its run on the host. No field's name is stored."""
        records, seconds = self.history()
        leaves = filter(eqx.is_array_like, jax.tree.leaves((run, records)))
        numbered = {str(number): np.asarray(leaf) for number, leaf in enumerate(leaves)}
        return numbered | {"seconds": seconds}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Go back to where `saved` was called. What is not an array comes from a fresh start."""
        no_records = Record(*(np.zeros(0) for _ in Record._fields))
        blank, others = eqx.partition((self.begin(), no_records), eqx.is_array_like)
        seconds = arrays["seconds"]
        leaves = [arrays[str(number)] for number in range(len(arrays.keys() - {"seconds"}))]
        run, records = eqx.combine(jax.tree.structure(blank).unflatten(leaves), others)
        self.progress = Progress(
            run=run,
            status=np.atleast_1d(run.status),
            gap=math.inf,
            records=(records,),
            seconds=(seconds,),
            steps=len(seconds),
        )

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
        problem = tasks[0].problem
        # With a screen, no array is much larger than a rule.
        is_small = isinstance(problem.nature, Screen) and problem.start.size * len(tasks) < _SMALL
        self.compiler = Compiler(is_small)
        with settings.precision():
            self.inputs = self.place()

    @functools.cached_property
    def step(self) -> Traced:
        inputs = cast(self.tasks[0].inputs, self.settings.dtype)
        with self.settings.precision():
            step = self.compiler.once(traced_step, *inputs, self.settings.dtype)
        require_untraced(step.jaxpr.consts, "solve")
        return step

    def place(self) -> PyTree:
        return on_device(cast(self.tasks[0].inputs, self.settings.dtype))

    def begin(self) -> Run:
        return loop.empty_run(self.step)

    def take(self, until: int, seconds: float) -> tuple[Run, Record]:
        # As arrays the limits are traced, so that other limits need no new program.
        limits = Limits(
            atol=np.asarray(self.settings.atol, self.settings.dtype),
            rtol=np.asarray(self.settings.rtol, self.settings.dtype),
            done=np.asarray(self.progress.steps, np.int32),
            until=np.asarray(until, np.int32),
        )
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
            found = checked_step(self.solver, self.problem, found, run.lower.dtype)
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
    if task.solver.on_host:
        return HostRunner([task], settings)
    return CompiledRunner([task], settings)
