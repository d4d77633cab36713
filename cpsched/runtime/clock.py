"""The budget that all methods share: seconds, or work units for runs that repeat exactly."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context


class Clock:
    """Counts down to a deadline. `share` gives a method a part of what is left."""

    def __init__(self, limit: float, by_work: bool = False, parent: "Clock | None" = None) -> None:
        self.by_work = by_work
        self._parent = parent
        self._work: list[float] = parent._work if parent else [0.0]
        self._stopped = False
        self._lock: threading.Lock = parent._lock if parent else threading.Lock()
        self._listeners: list[tuple[Clock, Callable[[], None]]] = (
            parent._listeners if parent else []
        )
        self._began = self._now()
        self.limit = limit

    def _now(self) -> float:
        return self._work[0] if self.by_work else time.monotonic()

    def charge(self, seconds: float) -> None:
        """Count work, in roughly the seconds that it takes. Only a work limit reads this."""
        self._work[0] += seconds

    @property
    def elapsed(self) -> float:
        return self._now() - self._began

    @property
    def stopped(self) -> bool:
        return self._stopped or (self._parent is not None and self._parent.stopped)

    @property
    def left(self) -> float:
        return 0.0 if self.stopped else max(self.limit - self.elapsed, 0.0)

    @property
    def running(self) -> bool:
        return self.left > 0

    def share(self, fraction: float = 1.0, at_most: float = math.inf) -> "Clock":
        return Clock(min(self.left * fraction, at_most), self.by_work, self)

    def extended(self, more: float) -> "Clock":
        """A clock that runs so much longer, unless this one is stopped."""
        return Clock(self.left + more, self.by_work, self)

    def stop(self) -> None:
        """End this clock and its shares now."""
        self._stopped = True
        with self._lock:
            listeners = list(self._listeners)
        for clock, interrupt in listeners:
            if clock.stopped:
                interrupt()

    @contextmanager
    def on_stop(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """While inside, `stop` calls `interrupt`: for a solver that cannot poll."""
        with self._lock:
            self._listeners.append((self, interrupt))
        try:
            yield
        finally:
            with self._lock:
                self._listeners.remove((self, interrupt))


def run_together(tasks: Sequence[Callable[[Clock], None]], clock: Clock, workers: int) -> None:
    """Each task on its own thread; with one worker, one after another on equal shares."""
    if workers == 1:
        for index, task in enumerate(tasks):
            task(clock.share(1 / (len(tasks) - index)))
        return
    errors: list[BaseException] = []
    shared = clock.share()

    def guarded(task: Callable[[Clock], None]) -> None:
        try:
            task(shared)
        except BaseException as error:
            errors.append(error)
            shared.stop()

    threads = [
        threading.Thread(target=copy_context().run, args=(guarded, task), daemon=True)
        for task in tasks
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
