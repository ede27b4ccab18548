"""Runs independent cells in local processes or on a Dask cluster. A failed or killed cell loses no other."""

import contextlib
import dataclasses
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import IO, Any, NamedTuple, TypeVar

import cloudpickle

from doicbf_gym.errors import Error
from doicbf_gym.model import validation
from doicbf_gym.native.threads import cores

Key = TypeVar("Key")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "DOICBF_GYM_THREADS"), "1")
_BOOT = f"import sys; sys.path[:0] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_CONNECTION_SECONDS = 10


@dataclasses.dataclass(frozen=True)
class Failure:
    """Why a cell has no result."""

    message: str
    traceback: str = ""

    def __str__(self) -> str:
        return self.message

    @classmethod
    def of(cls, problem: BaseException) -> "Failure":
        message = str(problem) if isinstance(problem, Error) else f"{type(problem).__name__}: {problem}"
        return cls(message, "".join(traceback.format_exception(problem)))


class _Reply(NamedTuple):
    result: Any
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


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
        return ((key, _attempt(function, argument)) for key, argument in cells.items())
    try:
        jobs = {key: cloudpickle.dumps((function, argument)) for key, argument in cells.items()}
    except Exception as problem:
        raise Error(f"The work cannot be sent to another process: {problem}. Pass workers=0.") from problem
    return _deliver(_run_locally(jobs, workers) if scheduler is None else _run_on_dask(jobs, _connect(scheduler)))


def _attempt(function: Callable[[Any], Result], argument: Any) -> Result | Failure:
    try:
        return function(argument)
    except (Exception, SystemExit) as problem:
        return Failure.of(problem)


def _deliver(replies: Generator[tuple[Key, bytes | Failure], None, None]) -> Iterator[tuple[Key, Any]]:
    raised = set()
    with contextlib.closing(replies):
        for key, packed in replies:
            reply = packed if isinstance(packed, Failure) else _attempt(pickle.loads, packed)
            reply = _Reply(reply) if isinstance(reply, Failure) else reply
            yield key, reply.result
            for message, category in reply.warnings:
                if message not in raised:
                    raised.add(message)
                    warnings.warn(message, category, stacklevel=2)


def _run_locally(jobs: dict[Key, bytes], count: int) -> Generator[tuple[Key, bytes | Failure], None, None]:
    workers = [_Worker(os.getcwd(), sys.path) for _ in range(min(count, len(jobs)))]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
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
        for future in as_completed(keys):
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
        mend = "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
        raise Error(f"Cannot reach a Dask scheduler at {scheduler!r}: {problem}. {mend}") from None
    if not client.nthreads():
        warnings.warn(f"The cluster at {scheduler} has no workers yet. Waiting for one.", stacklevel=3)
    return client


def _run_on_dask(jobs: dict[Key, bytes], client: Any) -> Generator[tuple[Key, bytes | Failure], None, None]:
    import distributed

    with client:
        place = os.getcwd(), tuple(sys.path)
        keys = {client.submit(_run_apart, job, *place, pure=False): key for key, job in jobs.items()}
        for future in distributed.as_completed(list(keys), loop=client.loop):
            yield keys.pop(future), _attempt(distributed.Future.result, future)


def _run_apart(job: bytes, folder: str, path: Any) -> bytes | Failure:
    """A Dask worker's threads share random generators, imported code and any crash. So a cell gets a process."""
    with contextlib.closing(_Worker(folder, path)) as worker:
        return worker.run(job)


class _Worker:
    """A process that runs one job at a time, and is started afresh if a job kills it."""

    def __init__(self, folder: str, path: Any) -> None:
        self._folder, self._path = folder if os.path.isdir(folder) else None, list(path)
        self._process: Any = None
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: bytes) -> bytes | Failure:
        try:
            with self._lock:
                if self._closed:
                    return Failure("The sweep was stopped.")
                process = self._process = self._process or self._start()
            _send(process.stdin, job)
            return pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, ValueError, pickle.UnpicklingError):
            code = self._stop(patience=5)
            ending = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            return Failure(f"Its process {ending}.")

    def close(self) -> None:
        self._closed = True
        self._stop(patience=0)

    def _start(self) -> Any:
        command = [sys.executable, "-c", _BOOT, *self._path]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=self._folder, env=os.environ | _ONE_THREAD
        )

    def _stop(self, patience: float) -> int:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(BrokenPipeError), process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(patience)
            process.kill()
        return process.wait()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve() -> None:
    """A worker's main loop. It keeps the pipes to itself, and ends with its parent even in the middle of a job."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply = _attempt(_work, jobs.get())
        sys.stdout.flush()
        _send(replies, pickle.dumps(reply) if isinstance(reply, Failure) else reply)


def _work(job: bytes) -> bytes:
    with warnings.catch_warnings(record=True) as caught:
        result = _attempt(*pickle.loads(job))
    return cloudpickle.dumps(_Reply(result, tuple((str(warning.message), warning.category) for warning in caught)))
