"""The table of jobs: a row for each job, or for each of its operations."""

import math
import re
from collections.abc import Iterable
from typing import Any

from cpsched.formats.headers import plain
from cpsched.formats.table import Row, Table
from cpsched.problem import fields, limits
from cpsched.problem.distributions import DISTRIBUTIONS
from cpsched.problem.errors import InputError, located, shown, suggestion

_ALIASES = {"gamma": "erlang", "gaussian": "normal", "constant": "fixed", "deterministic": "fixed"}
_SHAPES = {
    "triangular": {"low", "mode", "high"},
    "uniform": {"low", "high"},
    "erlang": {"shape", "rate"},
    "empirical": {"values"},
}


class Names:
    """Finds a name in any letter case. A name as typed wins."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.known = dict.fromkeys(names)
        self._folded = {name.casefold(): name for name in reversed(self.known)}

    def find(self, name: str) -> str | None:
        return name if name in self.known else self._folded.get(name.casefold())

    def add(self, name: str) -> str:
        found = self.find(name) or name
        self.known[found], self._folded[found.casefold()] = None, self.find(name) or name
        return found

    def require(self, row: Row, key: str, name: str, what: str) -> str:
        if (found := self.find(name)) is None:
            raise row.error(key, f"unknown {what} {shown(name)}; {suggestion(name, self.known)}")
        return found


def read_time(row: Row) -> Any:
    """A row's duration as a number or a distribution's document; None if it has none."""
    given: dict[str, Any] = {
        key: row.length(key) for key in ("duration", "sd", "low", "mode", "high")
    }
    given |= {key: row.number(key) for key in ("cv", "shape", "rate")}
    given["variance"] = row.length("variance", 2)
    given["values"] = row.read(
        "values",
        lambda cell: [row.table.time("values", v, False) for v in _parts(cell, r"[;|\s]+")],
    )
    given = {key: value for key, value in given.items() if value is not None}
    kind = plain(row.name("distribution") or "")
    if not given and not kind:
        return None
    with located(row.place):
        document = _time_document(given, _ALIASES.get(kind, kind))
        fields.time(document, "the duration")
    return document


def _parts(cell: Any, separators: str) -> list[Any]:
    return (
        [part for part in re.split(separators, cell) if part] if isinstance(cell, str) else [cell]
    )


def _time_document(given: dict[str, Any], kind: str) -> Any:
    if kind:
        fields.choice(kind, "distribution", ("fixed", *DISTRIBUTIONS))
    for shape, keys in _SHAPES.items():
        if set(given) == keys and kind in ("", shape):
            return {"dist": shape} | given
    mean, spreads = given.get("duration"), set(given) - {"duration"}
    if mean is not None and len(spreads) <= 1 and spreads <= {"sd", "variance", "cv"}:
        sd = given.get("sd", math.sqrt(given.get("variance", 0)) or given.get("cv", 0) * mean)
        if sd == 0 and (spreads or kind in ("", "fixed")):
            return mean
        if sd and kind in ("", "normal", "lognormal"):
            return {"dist": kind or "normal", "mean": mean, "sd": sd}
        if sd and mean and kind == "erlang":
            return {"dist": kind, "shape": (mean / sd) ** 2, "rate": mean / sd**2}
    raise InputError(
        f"{', '.join(given) or 'nothing'} does not make a{kind and ' ' + kind} duration; give a "
        "mean with at most one of sd, variance and cv, or low and high (and mode), and not both"
    )


def _job_fields(row: Row) -> dict[str, Any]:
    due: Any = row.instant("due")
    if sd := row.length("due_sd"):
        due = {"dist": "normal", "mean": row.needed("due", due), "sd": sd}
    given = {"due": due, "family": row.name("family")}
    given |= {key: row.instant(key) for key in ("release", "deadline")}
    given |= {k: row.number(k) for k in ("weight", "earliness_weight", "quantity", "service_level")}
    if given["quantity"] is not None:
        row.read("quantity", lambda _: fields.whole(given["quantity"], "it", 1, limits.QUANTITY))
    if given["service_level"] is not None:
        row.read("service_level", lambda _: fields.probability(given["service_level"], "it"))
    return {key: value for key, value in given.items() if value is not None}


class JobReader:
    """With `fixed_machines`, a machine that is not yet known is an error."""

    def __init__(self, machines: Names, fixed_machines: bool) -> None:
        self.machines, self._fixed_machines, self.families = machines, fixed_machines, Names()
        self._jobs: dict[str, dict[str, Any]] = {}
        self._steps: dict[str, dict[Any, list[tuple[Row, list[str], Any]]]] = {}
        self._first_rows: dict[str, Row] = {}

    def read(self, table: Table) -> None:
        limits.check_count(len(table.names("job")), limits.JOBS, "jobs")
        name, alone = None, Names([*self.machines.known, *sorted(table.names("machine"))])
        rows = list(table)
        if len(rows) > 2 and _is_total(rows):
            table.options.note(f"Skipped {rows.pop().place}, which totals the others.")
        for row in rows:
            # Under an operation column, a job's name may stand in its first row only.
            name = row.name("job") or (name if row.raw("operation") is not None else None)
            self._read_row(row, row.needed("job", name), alone)

    def _read_row(self, row: Row, name: str, alone: Names) -> None:
        job = self._jobs.setdefault(name, {"name": name})
        self._first_rows.setdefault(name, row)
        for key, value in _job_fields(row).items():
            value = self.families.add(value) if key == "family" else value
            if job.setdefault(key, value) != value:
                raise row.error(
                    key,
                    f"job {shown(name)} has another {key} in an earlier row, and its rows are its "
                    "operations; make them agree, or rename one of the jobs",
                )
        time = read_time(row)
        if time is None:
            if (
                any(row.raw(key) is not None for key in ("machine", "operation"))
                or name in self._steps
            ):
                row.needed("duration", time)
            return
        steps = self._steps.setdefault(name, {})
        step = row.name("operation")
        steps.setdefault(len(steps) if step is None else step, []).append(
            (row, self._machines_of(row, alone), time)
        )

    def _machines_of(self, row: Row, alone: Names) -> list[str]:
        text = row.name("machine")
        if text is None or (text.lower() in ("any", "all", "*") and not self.machines.find(text)):
            return []
        names = [text] if self.machines.find(text) else _parts(text, r"\s*[;|]\s*")
        listed = _parts(text, r"\s*[,/]\s*")
        if not self.machines.find(text) and len(listed) > 1:
            if all(alone.find(part) for part in listed):
                names = listed
            elif "," in text and not self._fixed_machines:
                raise row.error(
                    "machine",
                    f"{shown(text)} may be one machine or a list; separate machines with |, "
                    "or name them in a table of machines",
                )
        if self._fixed_machines:
            return [self.machines.require(row, "machine", name, "machine") for name in names]
        return [self.machines.add(name) for name in names]

    def jobs(self) -> list[dict[str, Any]]:
        for name, job in self._jobs.items():
            steps = self._first_rows[name].needed("duration", self._steps.get(name))
            order = list(steps)
            if all(isinstance(step, str) and re.fullmatch(r"\d+(\.\d+)?", step) for step in order):
                order.sort(key=float)
            job["operations"] = [_operation(steps[step]) for step in order]
        spellings = Names()
        if twin := next((name for name in self._jobs if spellings.add(name) != name), None):
            self._first_rows[twin].table.options.note(
                f"{shown(twin)} and {shown(spellings.find(twin))} are read as two jobs."
            )
        return list(self._jobs.values())


def _is_total(rows: list[Row]) -> bool:
    if plain(rows[-1].name("job") or "") not in ("total", "sum", "totals", "grandtotal"):
        return False
    *others, last = (row.length("duration") or 0.0 for row in rows)
    return math.isclose(last, sum(others), rel_tol=1e-3)


def _operation(options: list[tuple[Row, list[str], Any]]) -> dict[str, Any]:
    """Rows with the same operation number are that operation on different machines."""
    if len(options) == 1:
        _, machines, time = options[0]
        return {"duration": time} | ({"machines": machines} if machines else {})
    durations: dict[str, Any] = {}
    for row, machines, time in options:
        if not machines or any(machine in durations for machine in machines):
            raise row.error(
                "operation", "it stands twice; renumber it, or give each row its own machine"
            )
        durations |= dict.fromkeys(machines, time)
    return {"durations": durations}
