"""Schedules and progress, from files, tables, rows and sequences."""

import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from cpsched.formats import headers
from cpsched.formats.cells import Conventions
from cpsched.formats.export import spreadsheet_text
from cpsched.formats.options import ReadOptions
from cpsched.formats.reading import is_frame, is_path, load
from cpsched.formats.sheets import Sheet, frame_sheet, tidied
from cpsched.formats.table import Table, find_header
from cpsched.numeric.sequencing import timed_sequences
from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.dates import time_of
from cpsched.problem.errors import InputError, located
from cpsched.problem.open_time import hours_of
from cpsched.problem.schedule import Schedule, parse_schedule
from cpsched.solving.result import Result

Rows = list[dict[str, Any]]


def read_schedule(problem: Problem, source: Any, options: ReadOptions) -> Schedule:
    if isinstance(source, Result):
        source = {"schedule": source.entries}
    if is_path(source):
        with located(source):
            return read_schedule(problem, _content(source, options), options)
    if (sheets := _sheets(source)) is not None:
        on_machines = all(step.machines and not step.modes for step in problem.operations())
        rows = _table_rows(problem, sheets, ("job", "machine")[: 1 + on_machines], options, True)
        return parse_schedule(_completed(problem, rows, options))
    if isinstance(source, Mapping) and "schedule" not in source:
        if not source or not any(name in problem.machine_index for name in source):
            raise InputError('there is no "schedule" list; give a result, or a table with a header')
        return timed_sequences(problem, source)
    schedule = parse_schedule(source["schedule"] if isinstance(source, Mapping) else source)
    if not schedule and any(job.rejection_cost is None for job in problem.jobs):
        raise InputError("the schedule is empty; give one with a row for each operation")
    return schedule


def read_policies(
    problem: Problem, given: Any, known: Collection[str]
) -> dict[str, Schedule | None]:
    """By name: None for a known policy, and the schedule of a fixed plan."""
    if is_path(given) or is_frame(given) or isinstance(given, Result | Mapping):
        given = [given]
    policies: dict[str, Schedule | None] = {}
    folded = {name.casefold() for name in known}
    for item in given or ():
        if isinstance(item, str) and (item.casefold() in folded or not os.path.exists(item)):
            policies[fields.spelt_as_known(item, "policy", known)] = None
        else:
            name = str(item) if is_path(item) else f"plan {len(policies) + 1}"
            policies[name] = read_schedule(problem, item, ReadOptions())
    return policies


def read_progress(problem: Problem, source: Any, options: ReadOptions) -> Rows:
    if is_path(source):
        with located(source):
            return read_progress(problem, _content(source, options), options)
    if (sheets := _sheets(source)) is not None:
        rows = _table_rows(problem, sheets, ("job",), options, False)
        return [{key: value for key, value in row.items() if value is not None} for row in rows]
    if isinstance(source, Mapping):
        source = fields.record(source, ("progress",))["progress"]
    return [
        row._asdict() if hasattr(row, "_asdict") else row
        for row in fields.items(source, "progress")
    ]


def read_moment(problem: Problem, moment: float | str | datetime) -> float:
    """The present, as a number or, where the problem has a calendar, as a date."""
    with located("now"):
        date = Conventions().date(moment)
        if date is None:
            return Conventions().number(moment)
        if problem.calendar is None:
            raise InputError("a date needs the problem's calendar; add --start and --time-unit")
        return time_of(date, problem.calendar)


def _content(path: Any, options: ReadOptions) -> Any:
    content = load(Path(path), replace(options, format=None))
    if isinstance(content, str):
        raise InputError("is neither JSON nor a table with the columns job, machine and start")
    return content


def _sheets(source: Any) -> list[Sheet] | None:
    if is_frame(source):
        return [frame_sheet(source, "schedule")]
    return source if isinstance(source, list) and source and isinstance(source[0], Sheet) else None


def _table_rows(
    problem: Problem,
    sheets: list[Sheet],
    required: tuple[str, ...],
    options: ReadOptions,
    is_plan: bool,
) -> Rows:
    named = [s for s in sheets if headers.SHEETS.get(headers.plain(s.name)) == "schedule"]
    likely = named or [s for s in sheets if find_header(s, headers.SCHEDULE, required) is not None]
    if len(likely) > 1:
        raise InputError("it is not clear which table to read; name that one 'schedule'")
    if calendar := problem.calendar:
        options = replace(options, start=calendar.start, time_unit=calendar.unit)
    table = Table((likely or sheets)[0], headers.SCHEDULE, required, options)
    spellings = {"job": _spellings(problem.job_index), "machine": _spellings(problem.machine_index)}
    rows, has_modes = [], any(step.modes for step in problem.operations())
    for row in table:
        entry: dict[str, Any] = {"operation": row.number("operation")}
        entry["mode"] = row.number("mode") if has_modes else None
        for key, known in spellings.items():
            name = row.needed(key, row.name(key)) if key in required else row.name(key)
            entry[key] = name and known.get(name, known.get(name.casefold(), name))
        for key in ("start", "end"):
            time = row.instant(key)
            entry[key] = row.instant(f"{key}_date") if time is None else time
        if is_plan and {"start", "start_date"} & set(table.columns):
            row.needed("start", entry["start"])
        rows.append(entry)
    return rows


def _spellings(names: Mapping[str, int]) -> dict[str, str]:
    """Each name as a table may hold it. The later spellings win."""
    spellings = {name.casefold(): name for name in names}
    for spell in (tidied, lambda n: tidied(spreadsheet_text(n, False)), str):
        spellings |= {spell(name): name for name in names}
    return spellings | {tidied(spreadsheet_text(name, True)): name for name in names}


def _completed(problem: Problem, rows: Rows, options: ReadOptions) -> Any:
    """Fill in what a short table leaves out: operation numbers, ends, or all the times."""
    if not rows and any(job.rejection_cost is None for job in problem.jobs):
        raise InputError("the schedule is empty; give one with a row for each operation")
    if rows and all(row["start"] is None for row in rows):
        sequences: dict[str, list[str]] = {}
        for row in rows:
            sequences.setdefault(row["machine"], []).append(row["job"])
        options.note("The table has no times, so each machine runs its rows in order, at once.")
        return timed_sequences(problem, sequences)
    counts_from_one = bool(rows) and all(row["operation"] for row in rows)
    if counts_from_one:
        options.note("Operations were read as counting from 1.")
    seen: Counter[str] = Counter()
    for row in sorted(rows, key=lambda row: row["start"]):
        step = seen[row["job"]] if row["operation"] is None else row["operation"] - counts_from_one
        row["operation"] = fields.whole(step, "operation")
        seen[row["job"]] += 1
        if row["end"] is None:
            row["end"] = _mean_end(problem, row)
    return rows


def _mean_end(problem: Problem, row: dict[str, Any]) -> float:
    """Its start, for a row that the evaluator will name as unknown."""
    job = problem.jobs[problem.job_index[row["job"]]] if row["job"] in problem.job_index else None
    for operation in job.operations[row["operation"] : row["operation"] + 1] if job else ():
        for mode, way in operation.ways():
            if job and way.machine == row["machine"] and row["mode"] in (None, mode):
                length = problem.length(job, operation, way).mean
                if not problem.pauses:
                    return float(row["start"] + length)
                return float(
                    hours_of(problem, row["start"], run=True)
                    .of(way, True)
                    .after(row["start"], length)
                )
    return float(row["start"])
