"""Splits a call over a range of rows between threads, when the range is long enough to pay for them."""

import functools
import itertools
import math
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from doicbf_gym.errors import Error
from doicbf_gym.native.table import word

_LEAST_ROWS = 256  # For each thread: fewer never pay for waking it.
_SHARES = 4  # For each thread
_TRIAL_CALLS, _CALLS_BETWEEN_TRIALS = 6, 64
_VARIABLE = "DOICBF_GYM_THREADS"


def count_threads(limit: Any, rows: int) -> int:
    """How many threads to use. With no `limit` it is taken from the environment, or else is every core."""
    name, value = ("threads", limit) if limit is not None else (_VARIABLE, os.environ.get(_VARIABLE) or cores())
    if not str(value).isdecimal() or int(value) < 1:
        raise Error(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return max(1, min(int(value), rows // _LEAST_ROWS))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Splitter:
    """Uses its threads only while they pay: the other cores may be busy, or on a virtual machine slow to wake."""

    def __init__(self, threads: int, rows: int) -> None:
        self._threads, self._rows, self._calls = threads, rows, 0
        self._seconds: dict[int, list[float]] = {threads: [], 1: []}
        self._chosen = threads

    def __call__(self, function: Callable[..., int], *arguments: Any) -> int:
        turn, self._calls = self._calls % _CALLS_BETWEEN_TRIALS, self._calls + 1
        if turn >= _TRIAL_CALLS:
            return _call_split(function, self._chosen, self._rows, *arguments)
        threads, start = 1 if turn % 2 else self._threads, time.perf_counter()
        result = _call_split(function, threads, self._rows, *arguments)
        self._seconds[threads] = [*self._seconds[threads][1 - _TRIAL_CALLS // 2 :], time.perf_counter() - start]
        self._chosen = min(self._seconds, key=lambda count: statistics.median(self._seconds[count] or [math.inf]))
        return result


def _call_split(function: Callable[..., int], threads: int, rows: int, *arguments: Any) -> int:
    """The sum of `function(*arguments, start, stop)` over shares of the rows.

    Each thread takes the next share that is left, so one that is slow to wake holds nothing up.
    """
    shares = iter(_shares(rows, _SHARES * threads if threads > 1 else 1))

    def work() -> int:
        return sum(function(*arguments, *share) for share in shares)

    others = [_pool(os.getpid(), threads - 1).submit(work) for _ in range(1, threads)]
    try:
        mine = work()
    finally:  # Even on Ctrl-C, no thread may be left writing to the caller's tables.
        theirs = sum(other.result() for other in others if not other.cancel())
    return mine + theirs


@functools.lru_cache(maxsize=16)
def _shares(rows: int, count: int) -> list[tuple[Any, Any]]:
    return list(itertools.pairwise(word(rows * k // count) for k in range(count + 1)))


@functools.cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers, "doicbf-gym")
