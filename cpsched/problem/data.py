"""A validated problem and a schedule, as frozen data."""

import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from cpsched.problem.distributions import Distribution, Fixed
from cpsched.problem.tolerance import Tolerance

Window = tuple[float, float]
NO_TIME = Fixed(0.0)


@dataclass(frozen=True)
class Machine:
    name: str
    available: tuple[Window, ...] | None = None  # sorted and merged; None is always open


@dataclass(frozen=True)
class Shift:
    start: float
    end: float
    capacity: int


@dataclass(frozen=True)
class Operation:
    machines: tuple[str, ...]
    durations: tuple[Distribution, ...]  # one for all machines, or one for each
    started: float | None = None  # history: this start, and a duration for the whole batch
    previous: tuple[str, float] | None = None  # machine and start in an earlier plan

    def duration_on(self, machine: str) -> Distribution:
        return self.durations[self.machines.index(machine) if len(self.durations) > 1 else 0]


@dataclass(frozen=True)
class Job:
    name: str
    operations: tuple[Operation, ...]
    family: str
    weight: float = 1.0
    earliness_weight: float = 1.0
    release: float = 0.0
    quantity: int = 1
    due: Distribution | None = None
    deadline: float | None = None
    service_level: float | None = None

    @property
    def arrival(self) -> float:
        """The release, unless the job did start before it: what has happened was possible."""
        started = self.operations[0].started
        return self.release if started is None else min(self.release, started)

    def draws(self, operation: Operation) -> int:
        """How many draws of its duration an operation takes."""
        return 1 if operation.started is not None else self.quantity


@dataclass(frozen=True)
class Setup:
    before: str | None  # None for a machine's first setup
    after: str
    duration: Distribution
    machine: str | None = None


@dataclass(frozen=True)
class CompletionNoise:
    kind: Literal["normal", "erlang"]
    parameter: float  # the coefficient of variation, or the rate


@dataclass(frozen=True)
class Calendar:
    """What time 0 and one unit of time are, so that results can show dates."""

    start: str
    unit: str


@dataclass(frozen=True, repr=False)
class Problem:
    """Make one with `cpsched.Model` or `cpsched.read`, which validate it."""

    machines: tuple[Machine, ...]
    jobs: tuple[Job, ...]
    objective: Mapping[str, float]
    name: str = ""
    shifts: tuple[Shift, ...] = ()
    setups: tuple[Setup, ...] = ()
    batch_completion: Literal["batch", "unit"] = "batch"
    completion_noise: CompletionNoise | None = None
    now: float = 0.0
    calendar: Calendar | None = None
    # No document has these two. `origin` is what `from_origin` took off all times.
    origin: float | None = None
    legacy: bool = False  # read as version 0.1 did, to verify its results

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.jobs)} jobs, {len(self.machines)} machines>"

    def operations(self) -> Iterator[Operation]:
        return (operation for job in self.jobs for operation in job.operations)

    @cached_property
    def job_index(self) -> dict[str, int]:
        return {job.name: index for index, job in enumerate(self.jobs)}

    @cached_property
    def machine_index(self) -> dict[str, int]:
        return {machine.name: index for index, machine in enumerate(self.machines)}

    @cached_property
    def _setup_index(self) -> dict[tuple[str | None, str | None, str], Distribution]:
        return {(setup.machine, setup.before, setup.after): setup.duration for setup in self.setups}

    def setup(self, machine: str, before: str | None, after: str) -> Distribution:
        """The setup between two families. A machine's own entry wins over a general one."""
        index = self._setup_index
        return index.get((machine, before, after)) or index.get((None, before, after), NO_TIME)

    @cached_property
    def random_times(self) -> tuple[Distribution, ...]:
        """Every duration and setup that has variance."""
        durations = [time for operation in self.operations() for time in operation.durations]
        durations += [setup.duration for setup in self.setups]
        return tuple(time for time in durations if time.variance > 0)

    @cached_property
    def has_calendars(self) -> bool:
        return bool(self.shifts) or any(m.available is not None for m in self.machines)

    @cached_property
    def longest_duration(self) -> float:
        return max(time.mean for operation in self.operations() for time in operation.durations)

    @cached_property
    def tolerance(self) -> Tolerance:
        return Tolerance.of(self.longest_duration, self.origin or 0.0, self.legacy)

    @cached_property
    def staffing(self) -> list[tuple[float, int]]:
        """(time, capacity from then on) from time 0. Each shift ends late by the tolerance."""
        starts = [shift.start for shift in self.shifts]
        ends = [self.tolerance.past(shift.end) for shift in self.shifts]
        steps: list[tuple[float, int]] = []
        for time in sorted({0.0, *starts, *ends}):
            present = self.shifts[bisect.bisect(ends, time) : bisect.bisect(starts, time)]
            capacity = max((shift.capacity for shift in present), default=0)
            if not steps or steps[-1][1] != capacity:
                steps.append((time, capacity))
        return steps

    @cached_property
    def units(self) -> int:
        return sum(job.quantity for job in self.jobs)


class Entry(NamedTuple):
    """One row of a schedule, at mean times. Operations count from 0 within their job."""

    job: str
    operation: int
    machine: str
    start: float
    end: float


Schedule = tuple[Entry, ...]
