"""Running many points: grouped by what is static, in batches that fit in memory."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from mmrjax.batch.host_batches import HostBatchRunner
from mmrjax.batch.hosts import Device, Hosts
from mmrjax.batch.results import Outcome, failure, without_bounds
from mmrjax.batch.sharding import ShardedRunner
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.numerics.memory import device_memory, memory_limit, require_memory
from mmrjax.runs.compilation import floats_as_arrays, structure
from mmrjax.runs.faults import MachineError, OutOfMemory, machine_fault
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import Settings, Task, prepare
from mmrjax.runs.solve import drive

MAX_POINTS = 100_000
# A wider batch would hold more unfinished work.
_WIDEST = 128
Item = TypeVar("Item")
Runner = ShardedRunner | HostBatchRunner
Start = Callable[..., Runner]


class JobError(InputError):
    """A fault of the job as a whole, which must not be put down to the points at hand."""


class Point(NamedTuple):
    game: AbstractGame
    solver: Solver
    settings: Settings


class Journal:
    """Where finished points go. This one keeps them in memory, and a job's keeps them on disk."""

    def __init__(self) -> None:
        self.outcomes: dict[int, Outcome] = {}

    def record(self, outcomes: dict[int, Outcome]) -> None:
        """Note how some points ended, unless they had ended before."""
        if fresh := {i: outcome for i, outcome in outcomes.items() if i not in self.outcomes}:
            self.store(fresh)
            self.outcomes |= fresh

    def store(self, outcomes: dict[int, Outcome]) -> None:
        """Called with points that have just ended."""

    def has(self, numbers: Iterable[int]) -> bool:
        return self.outcomes.keys() >= set(numbers)

    def resume(self, members: Sequence[int], runner: Runner) -> None:
        """Put `runner` where an earlier run of these points left off, if there was one."""

    def checkpoint(self, members: Sequence[int], runner: Runner) -> None:
        """Called between chunks of steps."""

    def machine_failed(self, fault: MachineError) -> None:
        """A job stops here, to be resumed. A sweep cannot be, so it marks the points instead."""


def require_points(lengths: Iterable[int]) -> None:
    count = math.prod(lengths)
    if count > MAX_POINTS:
        raise InputError(f"The sweep has {count} points; the limit is {MAX_POINTS}.")


def sure_history(points: Sequence[Point | Exception]) -> int:
    """The numbers that each bound's history is sure to have, as some point takes every step."""
    limits = [point.settings for point in points if isinstance(point, Point)]
    sure = [s.max_steps or 0 for s in limits if not (s.atol or s.rtol) and s.max_seconds is None]
    return len(points) * max(sure, default=0)


def require_history(points: Sequence[Point | Exception]) -> None:
    require_memory(6 * sure_history(points), "The sweep's history", "Use fewer points or steps")


def execute(points: Sequence[Point | Exception], journal: Journal, hosts: Hosts) -> list[Outcome]:
    """Each point's outcome. One that fails is marked, and Ctrl-C leaves the rest marked too."""
    try:
        for tasks, start in _batches(points, journal, hosts):
            if not _run_batch(tasks, start, journal, hosts):
                break
    except KeyboardInterrupt:
        if not journal.outcomes:
            raise
    return [journal.outcomes.get(i) or without_bounds("interrupted") for i in range(len(points))]


def _run_batch(tasks: dict[int, Task], start: Start, journal: Journal, hosts: Hosts) -> bool:
    """Run some points to their end, and say whether to go on."""
    members, reason, outcomes, fault = list(tasks), "", [], None

    def run(runner: Runner) -> tuple[str, list[Outcome]]:
        journal.resume(members, runner)
        reason = drive(runner, lambda: journal.checkpoint(members, runner), hosts.most)
        return reason, runner.outcomes(reason)

    try:
        reason, outcomes = run(start(list(tasks.values())))
    except JobError:
        raise
    except Exception as error:  # A user's solver or game can raise anything.
        fault = machine_fault(error)
        outcomes = [failure(fault or error)] * len(members)
    if isinstance(fault, OutOfMemory) and len(members) > 1 and not tasks[members[0]].solver.on_host:
        del fault  # Its traceback holds the arrays that did not fit.
        halves = _runs(members, math.ceil(len(members) / 2))
        return all(
            _run_batch(
                {i: tasks[i] for i in half}, functools.partial(start, width=0), journal, hosts
            )
            for half in halves
            if not journal.has(half)
        )
    if fault:
        journal.machine_failed(fault)
    journal.record(dict(zip(members, outcomes)))
    return reason != "interrupted"


def _batches(
    points: Sequence[Point | Exception], journal: Journal, hosts: Hosts
) -> Iterator[tuple[dict[int, Task], Start]]:
    """The unfinished batches. They depend on the points alone, so a resumed job has the same."""
    journal.record({i: failure(p) for i, p in enumerate(points) if isinstance(p, Exception)})
    sound = {i: point for i, point in enumerate(points) if isinstance(point, Point)}
    for alike in _grouped(sound, _static_part):
        _, solver, settings = sound[alike[0]]
        length, batches = (hosts.count, _host_batch) if solver.on_host else (len(alike), _shards)
        for numbers in itertools.filterfalse(journal.has, _runs(alike, length)):
            for tasks in _prepared({i: sound[i] for i in numbers}, journal):
                yield from (b for b in batches(tasks, settings, hosts) if not journal.has(b[0]))


def _static_part(point: Point) -> Hashable:
    settings = tuple(vars(point.settings).values())
    if point.solver.on_host:
        return type(point.solver), settings
    return structure(floats_as_arrays((point.game, point.solver))), settings


def _grouped(items: dict[int, Item], key: Callable[[Item], Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for number, item in items.items():
        groups.setdefault(key(item), []).append(number)
    return list(groups.values())


def _runs(numbers: list[int], length: int) -> list[list[int]]:
    return [numbers[at : at + length] for at in range(0, len(numbers), length)]


def _prepared(points: dict[int, Point], journal: Journal) -> Iterator[dict[int, Task]]:
    """The points made ready, as many at a time as memory holds. Equal arrays are held once."""
    tasks: dict[int, Task] = {}
    firsts: dict[Hashable, PyTree] = {}
    held = 0
    for number, point in points.items():
        try:
            task = prepare(*point)
        except Exception as error:  # A user's solver or game can raise anything.
            if fault := machine_fault(error):
                journal.machine_failed(fault)
            journal.record({number: failure(fault or error)})
            continue
        if not task.solver.on_host:
            first = firsts.setdefault(structure(task.inputs), task.inputs)
            inputs = jax.tree.map(lambda a, b: a if _same(a, b) else b, first, task.inputs)
            held += sum(
                b.nbytes for a, b in zip(*map(jax.tree.leaves, (first, inputs))) if a is not b
            )
            task = task._replace(solver=inputs[0], problem=inputs[1])
        tasks[number] = task
        if held > memory_limit() / 4:
            yield tasks
            tasks, held = {}, 0
    if tasks:
        yield tasks


def _same(first: PyTree, second: PyTree) -> bool:
    return first is second or not eqx.is_array(first) or np.array_equal(first, second)


def _host_batch(tasks: dict[int, Task], settings: Settings, hosts: Hosts) -> Iterator[tuple]:
    yield tasks, lambda batch: HostBatchRunner(batch, settings, hosts)


def _shards(tasks: dict[int, Task], settings: Settings, hosts: Hosts) -> Iterator[tuple]:
    for group in _grouped(tasks, lambda task: structure(task.inputs)):
        columns = zip(*(jax.tree.leaves(tasks[i].inputs) for i in group))
        varying = [not all(_same(column[0], leaf) for leaf in column) for column in columns]
        devices = hosts.devices if hosts.count > 1 else hosts.devices[: len(group)]
        fit = -hosts.most(-_room(tasks[group[0]], varying, devices))
        batches = math.ceil(len(group) / (len(devices) * min(_WIDEST, max(1, int(fit)))))
        length = math.ceil(len(group) / batches)
        # One width for all batches, so that they share a program.
        layout = {"hosts": hosts, "devices": devices, "width": length, "varying": varying}
        start = functools.partial(ShardedRunner, settings=settings, **layout)
        yield from (({i: tasks[i] for i in members}, start) for members in _runs(group, length))


def _room(task: Task, varying: Sequence[bool], devices: Sequence[Device]) -> float:
    """How many points like this one fit on a device."""
    leaves = itertools.compress(jax.tree.leaves(task.inputs), varying)
    each = 3 * sum(leaf.nbytes for leaf in leaves) + 8 * task.solver.peak_floats(task.problem)
    local = [device for device in devices if device.process_index == jax.process_index()]
    limit = min(memory_limit() / len(local), *map(device_memory, local))
    return limit / 2 / each
