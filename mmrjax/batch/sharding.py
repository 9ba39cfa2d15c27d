"""Points that differ only in the values of their arrays, stepped together on all devices."""

import functools
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from mmrjax.batch.hosts import Device, Hosts
from mmrjax.batch.results import Outcome, failure, outcome_of
from mmrjax.errors import CrossedBounds
from mmrjax.numerics.arrays import cast
from mmrjax.runs import loop
from mmrjax.runs.compilation import Traced
from mmrjax.runs.loop import Limits, Record, Run
from mmrjax.runs.runners import CHUNK, CompiledRunner
from mmrjax.runs.settings import Settings, Task
from mmrjax.runs.verification import verified

_SPLIT, _WHOLE = PartitionSpec("points"), PartitionSpec()


class ShardedRunner(CompiledRunner):
    """`vmap` within a device and `shard_map` across them.

    The batch has at least `width` places, as many on each of the `devices`; spare ones repeat the
    last point. `varying` says of each leaf of (solver, game) whether points differ in it.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        settings: Settings,
        hosts: Hosts,
        devices: Sequence[Device],
        width: int,
        varying: Sequence[bool],
    ) -> None:
        self.hosts, self.mesh, self.varying = hosts, Mesh(np.array(devices), ("points",)), varying
        width = math.ceil(max(width, len(tasks)) / len(devices)) * len(devices)
        self.places = np.minimum(np.arange(width), len(tasks) - 1)
        super().__init__(tasks, settings)
        self.batch = tasks

    def place(self) -> PyTree:
        treedef = jax.tree.structure(self.tasks[0].inputs)
        columns = zip(*(jax.tree.leaves(task.inputs) for task in self.tasks))
        split, whole = [], []
        for column, varies in zip(columns, self.varying):
            split.append(np.stack(column)[self.places] if varies else None)
            whole.append(None if varies else column[0])
        split, whole = cast((split, whole), self.settings.dtype)
        split, whole = self.hosts.together(
            lambda: (self._put(split, _SPLIT), self._put(whole, _WHOLE))
        )
        return treedef.unflatten(split), treedef.unflatten(whole)

    def _put(self, tree: PyTree, spec: PartitionSpec) -> PyTree:
        def put(leaf: PyTree) -> PyTree:
            if not isinstance(leaf, np.ndarray | np.generic):
                return leaf
            array = np.asarray(leaf, jax.dtypes.canonicalize_dtype(leaf.dtype))
            sharding = NamedSharding(self.mesh, spec)
            return jax.make_array_from_callback(array.shape, sharding, lambda at: array[at])

        return jax.tree.map(put, tree)

    def begin(self) -> Run:
        width = len(self.places)
        return jax.tree.map(lambda x: np.broadcast_to(x, (width, *x.shape)), super().begin())

    def chunk(self, run: Run, limits: Limits) -> tuple[Run, Record]:
        def advanced() -> tuple[Run, Record]:
            placed = self._put(run, _SPLIT), self._put(limits, _WHOLE)
            return self.compiler(_advance_all, self.step, self.mesh, *self.inputs, *placed)

        return self.hosts.together(advanced)

    def fetch(self, tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[: len(self.tasks)], self.hosts.whole(tree))

    def snapshot(self) -> dict[str, np.ndarray]:
        return self.saved(self.fetch(self.progress.run))

    def resume(self, arrays: dict[str, np.ndarray]) -> None:
        self.restore(arrays)
        run = jax.tree.map(lambda leaf: leaf[self.places], self.progress.run)
        self.progress = self.progress._replace(run=run)

    def outcomes(self, reason: str) -> list[Outcome]:
        batch = self.fetch(self.progress.run._replace(state=None)), self.history()[0]
        outcomes = []
        for member, task in enumerate(self.tasks):
            run, records = jax.tree.map(lambda leaf, member=member: leaf[member], batch)
            try:
                outcomes.append(outcome_of(verified(task, run, records, reason)))
            except (ValueError, CrossedBounds) as error:
                outcomes.append(failure(error))
        return outcomes


def _advance_all(
    step: Traced, mesh: Mesh, split: PyTree, whole: PyTree, run: Run, limits: Limits
) -> PyTree:
    whole, static = eqx.partition(whole, eqx.is_array)

    @functools.partial(
        jax.shard_map,
        mesh=mesh,
        in_specs=(_SPLIT, _WHOLE, _SPLIT, _WHOLE),
        out_specs=_SPLIT,
        check_vma=False,
    )
    @functools.partial(jax.vmap, in_axes=(0, None, 0, None))
    def advance(split: PyTree, whole: PyTree, run: Run, limits: Limits) -> tuple[Run, Record]:
        solver, game = eqx.combine(split, whole, static)
        return loop.advance(step, solver, game, run, limits, CHUNK)

    return advance(split, whole, run, limits)
