"""From sheets to a `cpsched/1` document."""

import itertools
from dataclasses import replace
from typing import Any

from cpsched.formats import headers
from cpsched.formats.cells import name_of
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet
from cpsched.formats.shop_tables.jobs import JobReader, Names, read_time
from cpsched.formats.table import Table, find_header
from cpsched.problem import limits
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.parsing import parse_machine, parse_shift
from cpsched.problem.terms import TERMS

_SETTINGS = ("name", "start", "time_unit", "batch_completion")


def tables_document(sheets: list[Sheet], options: ReadOptions) -> dict[str, Any]:
    roles = _roles(sheets, options)
    document: dict[str, Any] = {}
    given, options = options, _with_settings(roles.get("settings"), options, document)
    tables = [
        Table(sheet, headers.JOBS, ("job",), options)
        for role in ("jobs", "operations")
        for sheet in roles.get(role, ())
    ]
    if len(tables[-1]) > limits.OPERATIONS:
        limits.check_count(tables[-1].count("job", "operation"), limits.OPERATIONS, "operations")
    units = [t.units[key] for t in tables for key in ("duration", *t.units) if key in t.units]
    if units and options.time_unit is None:
        options.time_unit = next(name for name, size in UNIT_SECONDS.items() if size == units[0])
        options.note(f"Times are in {options.time_unit}, as the header says.")
    given.time_unit = options.time_unit
    machines = _machines(roles["machines"][0], options) if "machines" in roles else {}
    reader = JobReader(Names(machines), bool(machines))
    for table in tables:
        reader.read(table)
    document["jobs"] = jobs = reader.jobs()
    document["machines"] = list(machines.values()) or _counted(reader.machines, options)
    if machines and options.machines not in (None, len(machines)):
        raise InputError("--machines contradicts the table of machines; drop one of them")
    known = Names(machine["name"] for machine in document["machines"])
    families = Names(job.get("family", job["name"]) for job in jobs)
    document["setups"] = [
        setup
        for sheet in roles.get("setups", ())
        for setup in _setups(sheet, families, known, options)
    ]
    if "shifts" in roles:
        document["shifts"] = _shifts(roles["shifts"][0], options)
    if "objective" in roles and (objective := _objective(roles["objective"][0], options)):
        document["objective"] = objective
    if start := options.start_date():
        if options.time_unit is None:
            raise InputError("--start needs the unit of time; add --time-unit")
        document["calendar"] = {"start": start.isoformat(), "unit": options.time_unit}
    return document


def _roles(sheets: list[Sheet], options: ReadOptions) -> dict[str, list[Sheet]]:
    """A sheet's name gives its role. A lone sheet, or the only other with jobs, has the jobs."""
    roles: dict[str, list[Sheet]] = {}
    unknown = []
    for sheet in sheets:
        word = headers.plain(sheet.name)
        role = headers.SHEETS.get(word, "setups" if word.startswith("setup") else None)
        if role is None or len(sheets) == 1:
            unknown.append(sheet)
        elif role in roles and role not in ("setups", "help", "schedule"):
            raise InputError(
                f"{sheet.place} and {roles[role][0].place} both hold the {role}; keep one"
            )
        else:
            roles.setdefault(role, []).append(sheet)
    if "jobs" not in roles and "operations" not in roles:
        likely = [s for s in unknown if find_header(s, headers.JOBS, ("job",)) is not None]
        if len(likely := likely or list(unknown)) != 1:
            raise InputError("it is not clear which table holds the jobs; name that one 'jobs'")
        roles["jobs"] = likely
        unknown.remove(likely[0])
    for sheet in [*unknown, *roles.get("schedule", ())]:
        options.note(f"Ignored {sheet.place}.")
    return roles


def _with_settings(
    sheets: list[Sheet] | None, options: ReadOptions, document: dict[str, Any]
) -> ReadOptions:
    """Options given by the caller win over the sheet."""
    given: dict[str, Any] = {}
    for row in Table(sheets[0], headers.SETTINGS, ("setting", "value"), options) if sheets else ():
        key = row.needed("setting", row.choice("setting", _SETTINGS))
        if (value := row.raw("value")) is not None:
            given[key] = value if key == "start" else name_of(value)
    document |= {"name": given["name"]} if "name" in given else {}
    document["batch_completion"] = given.get("batch_completion", "batch").lower()
    start, unit = options.start or given.get("start"), options.time_unit or given.get("time_unit")
    return replace(options, start=start, time_unit=unit)


def _machines(sheet: Sheet, options: ReadOptions) -> dict[str, dict[str, Any]]:
    """A row for each machine, or for each of its windows."""
    machines: dict[str, dict[str, Any]] = {}
    for row in Table(sheet, headers.MACHINES, ("machine",), options):
        name = row.needed("machine", row.name("machine"))
        window = [row.instant("start"), row.instant("end")]
        if name in machines and (window == [None, None] or "available" not in machines[name]):
            raise row.error(
                "machine", f"duplicate machine {shown(name)}; keep one, or give windows"
            )
        machine = machines.setdefault(name, {"name": name})
        if window != [None, None]:
            window = [window[0] or 0.0, row.needed("end", window[1])]
            with located(row.place):
                parse_machine({"name": name, "available": [window]}, ())
            machine.setdefault("available", []).append(window)
    return machines


def _counted(named: Names, options: ReadOptions) -> list[dict[str, str]]:
    names = list(named.known)
    if options.machines is None and not names:
        options.note("No machines are given, so there is one; --machines N sets more.")
    count = options.machines or max(len(names), 1)
    if len(names) > count:
        raise InputError(f"the table names {len(names)} machines, more than --machines; drop it")
    spare = (f"M{number}" for number in itertools.count(1) if not named.find(f"M{number}"))
    return [{"name": name} for name in (*names, *itertools.islice(spare, count - len(names)))]


def _shifts(sheet: Sheet, options: ReadOptions) -> list[dict[str, Any]]:
    shifts = []
    for row in Table(sheet, headers.SHIFTS, ("start", "end", "capacity"), options):
        shift = {key: row.needed(key, row.instant(key)) for key in ("start", "end")}
        shifts.append(shift | {"capacity": row.needed("capacity", row.number("capacity"))})
        with located(row.place):
            parse_shift(shifts[-1])
    return shifts


def _objective(sheet: Sheet, options: ReadOptions) -> dict[str, float]:
    objective: dict[str, float] = {}
    for row in Table(sheet, headers.OBJECTIVE, ("term",), options):
        term = row.needed("term", row.choice("term", TERMS))
        if term in objective:
            raise row.error("term", f"{term} stands twice; keep one")
        weight = row.number("weight")
        objective[term] = 1.0 if weight is None else weight
    return objective


def _setups(
    sheet: Sheet, families: Names, machines: Names, options: ReadOptions
) -> list[dict[str, Any]]:
    """A list has the columns from and to; anything else is a matrix. "setups M1" is M1's own."""
    owner = sheet.name.partition(" ")[2] if headers.plain(sheet.name) not in headers.SHEETS else ""
    if headers.plain(sheet.name) not in headers.SHEETS and not machines.find(owner):
        raise InputError(f"{sheet.place}: name it 'setups', or 'setups' and a machine's name")
    is_list = find_header(sheet, headers.SETUPS, ("before", "after")) is not None
    setups = (
        _setup_list(sheet, families, machines, options)
        if is_list
        else _setup_matrix(sheet, families, options)
    )
    return [{"machine": machines.find(owner)} | setup for setup in setups]


def _is_first(name: str | None, families: Names) -> bool:
    firsts = ("start", "first", "none", "initial", "empty", "null", "")
    return name is None or (not families.find(name) and headers.plain(name) in firsts)


def _setup_list(
    sheet: Sheet, families: Names, machines: Names, options: ReadOptions
) -> list[dict[str, Any]]:
    setups, unused = [], Names()
    for row in Table(sheet, headers.SETUPS, ("before", "after"), options):
        before, after = row.name("before"), row.needed("after", row.name("after"))
        setup = {
            "from": None if _is_first(before, families) else _family(before, families, unused),
            "to": _family(after, families, unused),
            "duration": row.needed("duration", read_time(row)),
        }
        if machine := row.name("machine"):
            setup["machine"] = machines.require(row, "machine", machine, "machine")
        setups.append(setup)
    return _in_use(setups, unused, sheet, options)


def _family(name: str | None, families: Names, unused: Names) -> str:
    return families.find(name or "") or unused.add(name or "")


def _in_use(
    setups: list[dict[str, Any]], unused: Names, sheet: Sheet, options: ReadOptions
) -> list[dict[str, Any]]:
    """A plant's table of setups lists more families than one week's jobs have."""
    if unused.known:
        listed = ", ".join(map(shown, itertools.islice(unused.known, 12)))
        options.note(f"Ignored setups in {sheet.place} for families that no job has: {listed}.")
    return [s for s in setups if s["from"] not in unused.known and s["to"] not in unused.known]


def _setup_matrix(sheet: Sheet, families: Names, options: ReadOptions) -> list[dict[str, Any]]:
    """Rows are the family before, and columns the family after."""
    top = next((i for i, (_, cells) in enumerate(sheet.rows) if len(cells) > 1), None)
    if top is None:
        raise InputError(f"{sheet.place}: give the columns from, to and duration, or a matrix")
    number, labels = sheet.rows[top]
    if None in labels[1:]:
        raise InputError(f"{sheet.place}, row {number}: a column has no family; name it")
    limits.check_count((len(labels) - 1) * (len(sheet.rows) - top - 1), limits.SETUPS, "setups")
    keys = [f"column{index}" for index in range(1, len(labels))]
    keyed = sheet._replace(rows=[(number, ["before", *keys]), *sheet.rows[top + 1 :]])
    table = Table(keyed, {key: key for key in ("before", *keys)}, ("before",), options)
    table.header, unused = ["from", *labels[1:]], Names()
    afters = [_family(name_of(label), families, unused) for label in labels[1:]]
    setups = []
    for row in table:
        name = row.name("before")
        before = None if _is_first(name, families) else _family(name, families, unused)
        for key, after in zip(keys, afters, strict=True):
            if (duration := row.length(key)) is not None:
                setups.append({"from": before, "to": after, "duration": duration})
    return _in_use(setups, unused, sheet, options)
