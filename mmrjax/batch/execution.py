"""Running many points: grouped by what is static, in batches that fit in memory."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from mmrjax.batch.host_batches import WaveRunner
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.results import Outcome, failure, without_bounds
from mmrjax.batch.sharding import ShardedRunner
from mmrjax.errors import InputError
from mmrjax.numerics.memory import memory_limit, require_memory
from mmrjax.runs.compilation import floats_as_arrays, structure
from mmrjax.runs.settings import Problem, Settings, prepare
from mmrjax.runs.solve import drive
from mmrjax.solvers.base import AbstractHostSolver, AbstractSolver

MAX_POINTS = 100_000
# Wider batches are no faster, and hold more unfinished work.
_WIDEST = 128
Runner = ShardedRunner | WaveRunner


class JobError(InputError):
    """A fault of the job as a whole, which must not be put down to the points at hand."""


class Point(NamedTuple):
    game: Any
    solver: Any
    settings: Settings


class Journal:
    """Where finished points go. This one keeps them in memory, and a job's keeps them on disk."""

    def __init__(self) -> None:
        self.outcomes: dict[int, Outcome] = {}

    def record(self, outcomes: dict[int, Outcome]) -> None:
        self.outcomes |= outcomes

    def resume(self, members: Sequence[int], runner: Runner) -> None:
        """Put `runner` where an earlier run of these points left off, if there was one."""

    def checkpoint(self, members: Sequence[int], runner: Runner) -> None:
        """Called between chunks of steps."""


def require_points(lengths: Iterable[int]) -> None:
    count = math.prod(lengths)
    if count > MAX_POINTS:
        raise InputError(f"The sweep has {count} points; the limit is {MAX_POINTS}.")


def require_history(points: Sequence[Point | Exception]) -> None:
    """Refuse a sweep whose results are sure not to fit, because some point takes every step."""
    limits = [point.settings for point in points if isinstance(point, Point)]
    sure = [s.max_steps or 0 for s in limits if not (s.atol or s.rtol) and s.max_seconds is None]
    floats = 6 * len(points) * max(sure, default=0)
    require_memory(floats, "The sweep's history", "Use fewer points or steps")


def execute(points: Sequence[Point | Exception], journal: Journal, hosts: Hosts) -> list[Outcome]:
    """Each point's outcome. One that fails is marked, and Ctrl-C leaves the rest marked too."""
    try:
        for members, start in _batches(points, journal, hosts):
            if not _run_batch(members, start, journal, hosts):
                break
    except KeyboardInterrupt:
        if not journal.outcomes:
            raise
    return [journal.outcomes.get(i) or without_bounds("interrupted") for i in range(len(points))]


def _run_batch(
    members: list[int], start: Callable[[], Runner], journal: Journal, hosts: Hosts
) -> bool:
    """Run some points to their end, and say whether to go on."""
    reason = ""
    try:
        runner = start()
        journal.resume(members, runner)
        reason = drive(runner, lambda: journal.checkpoint(members, runner), hosts.most)
        outcomes = runner.outcomes(reason)
    except JobError:
        raise
    except Exception as error:  # A user's solver or game can raise anything.
        outcomes = [failure(error)] * len(members)
    journal.record(dict(zip(members, outcomes)))
    return reason != "interrupted"


def _batches(
    points: Sequence[Point | Exception], journal: Journal, hosts: Hosts
) -> Iterator[tuple[list[int], Callable[[], Runner]]]:
    """The unfinished batches. They depend on the points alone, so a resumed job has the same."""
    errors = {i: failure(p) for i, p in enumerate(points) if isinstance(p, Exception)}
    journal.record({i: error for i, error in errors.items() if i not in journal.outcomes})
    sound = {i: point for i, point in enumerate(points) if isinstance(point, Point)}
    for alike in _grouped(sound, _static_part):
        settings = sound[alike[0]].settings
        on_host = isinstance(sound[alike[0]].solver, AbstractHostSolver)
        for numbers in _runs(alike, hosts.count if on_host else len(alike)):
            if journal.outcomes.keys() >= set(numbers):
                continue
            for problems in _prepared({i: sound[i] for i in numbers}, journal):
                batches = _waves if on_host else _shards
                for members, start in batches(problems, settings, hosts):
                    if not journal.outcomes.keys() >= set(members):
                        yield members, start


def _static_part(point: Point) -> Hashable:
    settings = tuple(vars(point.settings).values())
    if isinstance(point.solver, AbstractHostSolver):
        return type(point.solver), settings
    return structure(floats_as_arrays((point.game, point.solver))), settings


def _grouped(items: dict[int, Any], key: Callable[[Any], Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for number, item in items.items():
        groups.setdefault(key(item), []).append(number)
    return list(groups.values())


def _runs(numbers: list[int], length: int) -> list[list[int]]:
    return [numbers[at : at + length] for at in range(0, len(numbers), length)]


def _prepared(points: dict[int, Point], journal: Journal) -> Iterator[dict[int, Problem]]:
    """The points made ready, as many at a time as memory holds. Equal arrays are held once."""
    problems: dict[int, Problem] = {}
    firsts: dict[Hashable, Problem] = {}
    held = 0
    for number, point in points.items():
        try:
            problem = prepare(*point)
        except Exception as error:
            journal.record({} if number in journal.outcomes else {number: failure(error)})
            continue
        if not isinstance(problem.solver, AbstractHostSolver):
            first = firsts.setdefault(structure(problem), problem)
            problem = jax.tree.map(lambda a, b: a if _same(a, b) else b, first, problem)
            held += sum(
                b.nbytes for a, b in zip(*map(jax.tree.leaves, (first, problem))) if a is not b
            )
        problems[number] = problem
        if held > memory_limit() / 4:
            yield problems
            problems, held = {}, 0
    if problems:
        yield problems


def _same(first: Any, second: Any) -> bool:
    return first is second or not eqx.is_array(first) or np.array_equal(first, second)


def _waves(problems: dict[int, Problem], settings: Settings, hosts: Hosts) -> Iterator[tuple]:
    yield list(problems), lambda: WaveRunner(list(problems.values()), settings, hosts)


def _shards(problems: dict[int, Problem], settings: Settings, hosts: Hosts) -> Iterator[tuple]:
    for group in _grouped(problems, structure):
        columns = zip(*(jax.tree.leaves(problems[i][1:3]) for i in group))
        varying = [not all(_same(column[0], leaf) for leaf in column) for column in columns]
        devices = hosts.devices if hosts.count > 1 else hosts.devices[: len(group)]
        fit = -hosts.most(-_room(problems[group[0]], varying, devices))
        batches = math.ceil(len(group) / (len(devices) * min(_WIDEST, max(1, int(fit)))))
        length = math.ceil(len(group) / batches)
        # One width for all batches, so that they share a program.
        layout = hosts, devices, math.ceil(length / len(devices)) * len(devices), varying
        for members in _runs(group, length):
            batch = [problems[i] for i in members]
            yield members, functools.partial(ShardedRunner, batch, settings, *layout)


def _room(problem: Problem, varying: Sequence[bool], devices: Sequence[Any]) -> float:
    """How many points like this one fit on a device."""
    assert isinstance(problem.solver, AbstractSolver)
    leaves = itertools.compress(jax.tree.leaves(problem[1:3]), varying)
    each = 3 * sum(leaf.nbytes for leaf in leaves) + 8 * problem.solver._floats(problem.view)
    local = [device for device in devices if device.process_index == jax.process_index()]
    limit = (local[0].memory_stats() or {}).get("bytes_limit", memory_limit() / len(local))
    return limit / 2 / each
