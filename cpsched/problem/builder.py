"""The typed way to state a problem in Python."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

from cpsched.problem import fields, parsing
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Distribution
from cpsched.problem.errors import InputError, located, shown

Time = float | Distribution


class JobBuilder:
    """A job to which operations can be added, in the order in which they run."""

    def __init__(self, document: dict[str, Any], machines: Mapping[str, object]) -> None:
        self._document = document
        self._machines = machines

    def add_operation(
        self, duration: Time | Mapping[str, Time], machines: str | Sequence[str] | None = None
    ) -> Self:
        """`duration` is one time for `machines` (default: any), or a time for each machine."""
        by_machine = isinstance(duration, Mapping) and "dist" not in duration
        operation: dict[str, Any] = {"durations" if by_machine else "duration": duration}
        if machines is not None:
            operation["machines"] = [machines] if isinstance(machines, str) else list(machines)
        with located(f"job {shown(self._document['name'])}"):
            parsing.parse_operation(operation, (), self._machines)
        self._document["operations"].append(operation)
        return self


class Model:
    """Builds a Problem. Each call checks its arguments at once; add machines before their jobs."""

    def __init__(
        self,
        name: str = "",
        *,
        batch_completion: Literal["batch", "unit"] = "batch",
        completion_noise: Mapping[str, str | float] | None = None,
    ) -> None:
        self._machines: dict[str, dict[str, Any]] = {}
        self._jobs: dict[str, dict[str, Any]] = {}
        self._document: dict[str, Any] = {
            "name": name,
            "batch_completion": batch_completion,
            "completion_noise": completion_noise,
            "shifts": [],
            "setups": [],
        }

    def add_machine(self, name: str, available: Sequence[tuple[float, float]] | None = None) -> str:
        """Add a machine, open in the windows `available` or always, and return its name."""
        machine = {"name": name, "available": available}
        with located(f"machine {shown(name)}"):
            parsing.parse_machine(machine)
            if name in self._machines:
                raise InputError("duplicate machine name; rename one")
        self._machines[name] = machine
        return name

    def add_machines(self, count: int) -> list[str]:
        """Add `count` machines named M1, M2 and so on."""
        first = len(self._machines) + 1
        count = fields.whole(count, "the number of machines", 1)
        return [self.add_machine(f"M{first + offset}") for offset in range(count)]

    def add_shift(self, start: float, end: float, capacity: int) -> None:
        shift = {"start": start, "end": end, "capacity": capacity}
        with located("shift"):
            parsing.parse_shift(shift)
        self._document["shifts"].append(shift)

    def add_job(
        self,
        name: str,
        duration: Time | Mapping[str, Time] | None = None,
        *,
        due: Time | None = None,
        weight: float = 1,
        earliness_weight: float | None = None,
        release: float = 0,
        deadline: float | None = None,
        service_level: float | None = None,
        family: str | None = None,
        quantity: int = 1,
    ) -> JobBuilder:
        """Add a job. With `duration` it has one operation; otherwise add them to the result."""
        document: dict[str, Any] = {
            "name": name,
            "due": due,
            "weight": weight,
            "earliness_weight": earliness_weight,
            "release": release,
            "deadline": deadline,
            "service_level": service_level,
            "family": family,
            "quantity": quantity,
            "operations": [],
        }
        with located(f"job {shown(name)}"):
            parsing.parse_job(document | {"operations": [{"duration": 0}]}, (), ())
            if name in self._jobs:
                raise InputError("duplicate job name; rename one")
        job = JobBuilder(document, self._machines)
        if duration is not None:
            job.add_operation(duration)
        self._jobs[name] = document
        return job

    def add_setup(
        self, before: str | None, after: str, duration: Time, machine: str | None = None
    ) -> None:
        """A setup between two families. `before=None` is a machine's first setup."""
        with located(f"setup from {shown(before)} to {shown(after)}"):
            fields.time(duration, "duration")
            if machine is not None:
                fields.choice(machine, "machine", self._machines)
        setup = {"from": before, "to": after, "duration": duration, "machine": machine}
        self._document["setups"].append(setup)

    def minimize(self, **weights: float) -> None:
        """Set the objective, as in `minimize(expected_tardiness=1, makespan=0.1)`."""
        with located("objective"):
            self._document["objective"] = parsing.parse_objective(weights)

    def build(self) -> Problem:
        parts = {"machines": list(self._machines.values()), "jobs": list(self._jobs.values())}
        return parsing.parse_problem(self._document | parts)
