"""The clock behind every limit on time.

A limit that the user did not set must not depend on the machine's speed. Such a limit is measured
on a clock that moves only when a search reports its work, so that the result always repeats.
"""

import contextlib
import contextvars
import dataclasses
import time
from collections.abc import Iterator

# An operation is about one pass over an array's entry. An ordinary core does this many a second.
OPERATIONS_PER_SECOND = 1e9
# A product of matrices does this many multiplications in the time of one operation.
PRODUCTS_PER_OPERATION = 10
# Each reading takes a moment, so that a loop that reports no work still reaches its limit.
_READING_SECONDS = 1e-5


@dataclasses.dataclass
class _WorkClock:
    seconds: float = 0.0

    def read(self) -> float:
        self.seconds += _READING_SECONDS
        return self.seconds


_WORK_CLOCK: contextvars.ContextVar[_WorkClock | None] = contextvars.ContextVar(
    "work_clock", default=None
)


def now() -> float:
    """The time that deadlines are compared with."""
    work = _WORK_CLOCK.get()
    if work is None:
        return time.monotonic()
    return work.read()


def stopwatch() -> float:
    """A reading for measuring how long something took. On some systems it is finer than `now`."""
    work = _WORK_CLOCK.get()
    if work is None:
        return time.perf_counter()
    return work.read()


def spend(operations: float) -> None:
    """Report work that was done. It moves the clock only inside `counting_work`."""
    work = _WORK_CLOCK.get()
    if work is not None:
        work.seconds += operations / OPERATIONS_PER_SECOND


@contextlib.contextmanager
def counting_work() -> Iterator[None]:
    """Within this context, time is the work reported, in seconds of an ordinary core."""
    token = _WORK_CLOCK.set(_WorkClock())
    try:
        yield
    finally:
        _WORK_CLOCK.reset(token)
