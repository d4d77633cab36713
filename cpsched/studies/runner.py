"""Runs tasks on local processes or on a Dask cluster. A crash costs only the task that crashed."""

import contextlib
import itertools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from typing import Any

from cpsched.problem.errors import InputError

Task = Callable[[], Any]
Outcomes = Generator[tuple[int, Any], None, None]  # a task's index, and its value or its exception
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _prepare_worker(parent: int) -> None:
    """The parent alone answers Ctrl-C, and no worker outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":  # there an orphan keeps its parent's number
        import _winapi

        with contextlib.suppress(OSError):  # it has ended already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def run_locally(tasks: Sequence[Task], processes: int) -> Outcomes:
    """Each process is a pool of its own, because a crash breaks every task of its pool."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def new_pool() -> Any:
        settings = {"initializer": _prepare_worker, "initargs": (os.getpid(),), "env": _ONE_THREAD}
        return ProcessPoolExecutor(1, **settings)

    waiting = enumerate(tasks)
    pools = [new_pool() for _ in tasks[:processes]]
    running: dict[futures.Future[Any], tuple[int, int]] = {}

    def feed(slot: int) -> None:
        for index, task in itertools.islice(waiting, 1):
            try:
                future = pools[slot].submit(task)
            except BrokenProcessPool:
                pools[slot] = new_pool()
                future = pools[slot].submit(task)
            running[future] = slot, index

    try:
        for slot in range(len(pools)):
            feed(slot)
        while running:
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                (slot, index), error = running.pop(future), future.exception()
                if isinstance(error, BrokenProcessPool):
                    pools[slot].shutdown(kill_workers=True)
                    pools[slot], error = new_pool(), RuntimeError("the worker process crashed")
                yield index, error or future.result()
                feed(slot)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def run_on_cluster(tasks: Sequence[Task], address: str, threads_each: int) -> Outcomes:
    """The scheduler gives a lost worker's task to another, and gives up on one that kills many."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask; install cpsched[cluster]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one") from None
    with client:
        waiting = enumerate(tasks)
        running: dict[Any, int] = {}
        finished = as_completed(loop=client.loop)

        def feed() -> None:
            room = sum(max(count // threads_each, 1) for count in client.nthreads().values())
            for index, task in itertools.islice(waiting, max(max(room, 1) - len(running), 0)):
                future = client.submit(task, pure=False)
                running[future] = index
                finished.add(future)

        feed()
        for future in finished:
            if future.status == "cancelled":
                raise InputError(f"the scheduler at {address} was lost; run again to resume")
            yield running.pop(future), future.exception() or future.result()
            feed()
