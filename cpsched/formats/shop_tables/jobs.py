"""The tables of jobs: a row for each job, or for each of its operations."""

from typing import Any

from cpsched.formats.headers import TIME_KEYS, plain
from cpsched.formats.options import ReadOptions
from cpsched.formats.shop_tables.machines import Machines, Resources
from cpsched.formats.shop_tables.names import Names
from cpsched.formats.shop_tables.priorities import weights_of
from cpsched.formats.shop_tables.routes import Router, Way, operation_document
from cpsched.formats.shop_tables.times import read_time
from cpsched.formats.shop_tables.wide import wide_ways
from cpsched.formats.table import Row, Table
from cpsched.formats.totals import without_totals
from cpsched.problem import fields, limits
from cpsched.problem.errors import InputError, listed, shown

_FINISHED = ("closed", "complete", "completed", "done", "finished", "shipped", "delivered")
_ENDED = (*_FINISHED, "cancelled", "canceled", "void", "deleted", "storniert")
_HELD = ("hold", "onhold", "blocked", "suspended", "draft", "quote")
_ROUTES = ("in_order", "any_order")


class JobReader:
    def __init__(self, machines: Machines, resources: Resources, options: ReadOptions) -> None:
        self._machines, self._resources, self._options = machines, resources, options
        self.jobs: dict[str, dict[str, Any]] = {}
        self.rows: dict[str, list[Row]] = {}  # those that describe a job and no operation
        self.steps: dict[str, list[list[Way]]] = {}
        self.parts: dict[str, str] = {}
        self.families, self.left_out = Names(), set[str]()
        self._cancelled: set[str] = set()
        self._without_run_time: list[int] = []
        self._ways: dict[str, list[Way]] = {}
        self._routings: dict[str, list[Way]] = {}  # by part
        self._by_id: dict[str, str] = {}
        self._multiplied = False

    def read(self, table: Table) -> None:
        by_part = "job" not in table.columns
        limits.check_count(len(table.names("job")), limits.JOBS, "jobs")
        for index in table.layout.splits_jobs():
            header = str(table.header[index])
            table.options.warn(
                f"Rows of one job differ in {shown(header)}, and were read as one job; if they are "
                f"several, add --column {shown(header + '=job')}."
            )
        time = next((key for key in table.columns if key.startswith("wide:")), "duration")
        rows = without_totals(table, ("job", "machine"), lambda row: row.length(time))
        name, skipped, weights = None, [], weights_of(table)
        for row in rows:
            # Under an operation column, a job's name may stand in its first row only.
            key = "part" if by_part else "job"
            name = row.name(key) or (name if row.raw("operation") is not None else None)
            name = self._by_id.get(name := row.needed(key, name), name)
            if self._has_ended(row, name):
                skipped.append(row.index)
            elif by_part:
                self._routings.setdefault(name.casefold(), []).extend(self._ways_in(row, True))
            else:
                self._read_row(row, name, weights)
        if skipped:
            table.options.note(
                f"Skipped {table.place}rows {listed(skipped)}, which are cancelled or finished."
            )

    def _has_ended(self, row: Row, name: str) -> bool:
        """A cancelled job's later rows go with it, unless they have a status of their own."""
        status = plain(row.name("status") or "")
        if status in _HELD:
            self._options.warn(f"Orders with the status {shown(row.name('status'))} are planned.")
        if status in _ENDED or row.flag("cancelled"):
            self.left_out.add(name)
            if name not in self.jobs and (status not in _FINISHED or not has_durations(row.table)):
                self._cancelled.add(name)
            return True
        return name in self._cancelled and not status

    def _read_row(self, row: Row, name: str, weights: dict[str | None, float]) -> None:
        job, given = self.jobs.setdefault(name, {"name": name}), _job_fields(row)
        priority = row.text("rank") or row.text("priority")
        if weights and (priority or name not in self.rows):
            given["weight"] = weights[priority]
        if "family" in given:
            given["family"] = self.families.add(given["family"])
        for key, value in given.items():
            if job.setdefault(key, value) != value and key != "title":
                raise row.error(
                    key if key in row.table.columns or key != "weight" else "priority",
                    f"job {shown(name)} has another {key} in an earlier row, and its rows are its "
                    "operations; make them agree, or rename one of the jobs",
                )
        self._by_id |= {given["id"]: name} if "id" in given else {}
        if part := row.text("part"):
            self.parts.setdefault(name, part)
        self.rows.setdefault(name, [])
        if ways := self._ways_in(row, name in self._ways):
            self._ways.setdefault(name, []).extend(ways)
        else:
            self.rows[name].append(row)

    def _ways_in(self, row: Row, is_needed: bool) -> list[Way]:
        ways = wide_ways(row, self._machines)
        fixed = row.length("fixed_duration") if has_durations(row.table) else None
        if not ways and ((time := read_time(row)) is not None or fixed is not None):
            step, name = row.name("operation"), row.name("step_name")
            ways = [Way(row, step, name, self._machines.of(row), time or 0.0)]
            if time is None:
                self._without_run_time.append(row.index)
        is_operation = is_needed or any(row.raw(k) is not None for k in ("machine", "operation"))
        if not ways and is_operation and has_durations(row.table):
            row.needed("duration", None)
        for way in ways:
            way.fixed, way.needs = fixed or None, self._resources.needs(row)
        return ways

    def documents(self, all_machines: list[str]) -> list[dict[str, Any]]:
        router = Router(self._options)
        if rows := self._without_run_time:
            self._options.warn(
                f"Rows {listed(rows)} have a setup time alone, so their run time is 0."
            )
        if not self.jobs and self.left_out:
            raise InputError("every job is cancelled or finished; add open ones")
        for name, job in self.jobs.items():
            routing = self._routings.get(self.parts.get(name, "").casefold())
            if not (ways := self._ways.get(name) or routing):
                row = self.rows[name][0]
                if has_durations(row.table):
                    row.needed("duration", None)
                raise row.error("job", f"{shown(name)} has no operations; add them, or remove it")
            ways = [self._for_lot(way, job.get("quantity", 1)) for way in ways]
            self.steps[name] = steps = router.steps(ways)
            job["operations"] = [operation_document(step, all_machines) for step in steps]
            self._add_waits(job["operations"], steps)
            if name in self.parts and self.parts[name] != name:
                job["part"] = self.parts[name]
        router.tell()
        if self._multiplied:
            self._options.note(
                "Each time was multiplied by its job's quantity; if the times are for the whole "
                "lot, add --time-per lot."
            )
        for one, other in Names(self.jobs).look_alikes():
            self._options.note(f"{shown(other)} and {shown(one)} are read as two jobs.")
        return list(self.jobs.values())

    def need_no_machine(self) -> bool:
        return all(way.machines == [] for ways in self._ways.values() for way in ways) and bool(
            self._ways
        )

    def _for_lot(self, way: Way, quantity: float) -> Way:
        table = way.row.table
        own = (table.layout.headers[i].per for key, i in table.columns.items() if key in TIME_KEYS)
        per = self._options.time_per or next(filter(None, own), None)
        self._multiplied |= quantity > 1 and per is None
        if quantity == 1 or per != "lot":
            return way
        total = _later_by(way.duration, way.fixed or 0.0)
        return Way(way.row, way.step, way.name, way.machines, 0.0, total, way.needs)

    def _add_waits(self, operations: list[dict[str, Any]], steps: list[list[Way]]) -> None:
        moving = 0.0
        for number, (operation, (way, *_)) in enumerate(zip(operations, steps, strict=True)):
            least, most = way.row.length("min_wait") or 0.0, way.row.length("max_wait")
            if number:
                operation |= {"min_wait": moving + least, "max_wait": most}
            elif least:
                self._options.note("A wait before a job's first step was ignored; use a release.")
            moving = way.row.length("move_time") or 0.0


def has_durations(table: Table) -> bool:
    return any(key in TIME_KEYS or key.startswith("wide:") for key in table.columns)


def _later_by(time: Any, extra: float) -> Any:
    if not isinstance(time, dict):
        return time + extra
    if extra and time["dist"] == "erlang":
        raise InputError("a gamma time for a lot cannot take a setup time too; add it to the mean")
    moved = {key: time[key] + extra for key in ("mean", "low", "mode", "high") if key in time}
    return (
        time | moved | ({"values": [v + extra for v in time["values"]]} if "values" in time else {})
    )


def _job_fields(row: Row) -> dict[str, Any]:
    due: Any = row.instant("due")
    if sd := row.length("due_sd"):
        due = {"dist": "normal", "mean": row.needed("due", due), "sd": sd}
    given = {"due": due, "family": row.name("family"), "factor": row.text("factor")}
    given |= {"id": row.name("job_id"), "title": row.name("title")}
    given |= {key: row.instant(key) for key in ("release", "deadline", "due_from")}
    if plain(row.name("route") or "") in map(plain, _ROUTES):
        given["route"] = row.choice("route", _ROUTES)
    numbers = "weight", "earliness_weight", "quantity", "service_level", "rejection_cost"
    given |= {key: row.number(key) for key in numbers}
    given["release"] = given["release"] and max(given["release"], 0.0)
    if (given["deadline"] or 0) < 0:
        raise row.error("deadline", "it is before the start, so it cannot be met; call it due")
    if given["quantity"] is not None:
        row.read("quantity", lambda _: fields.whole(given["quantity"], "it", 1, limits.QUANTITY))
    if given["service_level"] is not None:
        row.read("service_level", lambda _: fields.probability(given["service_level"], "it"))
    return {key: value for key, value in given.items() if value is not None}
