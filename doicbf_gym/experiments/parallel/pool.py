"""Runs independent cells in local processes or on a Dask cluster. A failed or killed cell loses no other."""

import contextlib
import os
import pickle
import queue
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import cloudpickle

from doicbf_gym.errors import Error
from doicbf_gym.experiments.parallel.worker import Failure, Reply, Worker, attempt
from doicbf_gym.model import validation
from doicbf_gym.native.threads import cores

Key = TypeVar("Key")
Result = TypeVar("Result")

_CONNECTION_SECONDS, _POLL_SECONDS = 10, 0.25


def run_cells(
    function: Callable[[Any], Result],
    cells: Mapping[Key, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Key, Result | Failure]]:
    """Yields each key with `function(cells[key])`, or with a `Failure`, in the order in which they finish.

    Each cell runs in a process with one thread, in the caller's folder and with its import path. Lambdas and
    closures may be sent, and a script needs no `__main__` guard. A cell's warnings are raised again here.

    Args:
        workers: the number of local processes, by default one a core. With 0 the cells run in this process.
        scheduler: the address of a Dask scheduler, whose workers then run the cells.
    """
    if scheduler is not None and workers is not None:
        raise Error("A Dask cluster has its own workers. Give either workers or scheduler, not both.")
    workers = cores() if workers is None else validation.whole("workers", workers, least=0)
    if workers == 0 or not cells:
        return ((key, attempt(function, argument)) for key, argument in cells.items())
    try:
        jobs = {key: cloudpickle.dumps((function, argument)) for key, argument in cells.items()}
    except Exception as problem:
        raise Error(f"The work cannot be sent to another process: {problem}. Pass workers=0.") from problem
    return _deliver(_run_locally(jobs, workers) if scheduler is None else _run_on_dask(jobs, _connect(scheduler)))


def _deliver(replies: Generator[tuple[Key, bytes | Failure], None, None]) -> Iterator[tuple[Key, Any]]:
    raised = set()
    with contextlib.closing(replies):
        for key, packed in replies:
            reply = packed if isinstance(packed, Failure) else attempt(pickle.loads, packed)
            reply = Reply(reply) if isinstance(reply, Failure) else reply
            yield key, reply.result
            for message, category in reply.warnings:
                if message not in raised:
                    raised.add(message)
                    warnings.warn(message, category, stacklevel=2)


def _run_locally(jobs: dict[Key, bytes], count: int) -> Generator[tuple[Key, bytes | Failure], None, None]:
    workers = [Worker(os.getcwd(), sys.path) for _ in range(min(count, len(jobs)))]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: bytes) -> bytes | Failure:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(len(workers))
    try:
        keys = {pool.submit(run, job): key for key, job in jobs.items()}
        while keys:  # On Windows, Ctrl-C does not end a wait that has no timeout.
            for future in wait(keys, _POLL_SECONDS, FIRST_COMPLETED).done:
                yield keys.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Error('A scheduler needs Dask. Install it with: pip install "doicbf-gym[dask]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as problem:
        advice = "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
        raise Error(f"Cannot reach a Dask scheduler at {scheduler!r}: {problem}. {advice}") from None
    if not client.nthreads():
        warnings.warn(f"The cluster at {scheduler} has no workers yet. Waiting for one.", stacklevel=3)
    return client


def _run_on_dask(jobs: dict[Key, bytes], client: Any) -> Generator[tuple[Key, bytes | Failure], None, None]:
    import distributed

    with client:
        place = os.getcwd(), tuple(sys.path)
        keys = {client.submit(_run_apart, job, *place, pure=False): key for key, job in jobs.items()}
        for future in distributed.as_completed(list(keys), loop=client.loop):
            yield keys.pop(future), attempt(distributed.Future.result, future)


def _run_apart(job: bytes, folder: str, path: Any) -> bytes | Failure:
    """A Dask worker's threads share random generators, imported code and any crash. So a cell gets a process.

    Dask never interrupts a task. It marks one that no client wants any more, and this then ends the process.
    """
    import distributed

    host = distributed.get_worker()
    if not os.path.isdir(folder):
        return Failure(
            f"The worker at {host.address} cannot see {folder}, where relative paths begin. "
            "Run from a folder that this machine and every worker share."
        )
    task = host.state.tasks[host.get_current_task()]
    with ThreadPoolExecutor(1) as thread, contextlib.closing(Worker(folder, path)) as worker:
        reply = thread.submit(worker.run, job)
        while not wait([reply], _POLL_SECONDS).done:
            if task.state == "cancelled" or host.status.name in ("closing", "closed"):
                raise distributed.Reschedule  # If it is wanted after all, it runs again.
        return reply.result()
