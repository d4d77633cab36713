"""From sheets to a `cpsched/1` document."""

from dataclasses import asdict
from typing import Any

from cpsched.formats import headers
from cpsched.formats.cells import name_of, spelt_length
from cpsched.formats.columns import find_header
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet
from cpsched.formats.shop_tables.hours import Hours, read_shifts, stop_in
from cpsched.formats.shop_tables.jobs import JobReader, has_durations
from cpsched.formats.shop_tables.links import Links
from cpsched.formats.shop_tables.machines import Machines, Resources
from cpsched.formats.shop_tables.roles import roles_of
from cpsched.formats.shop_tables.setups import read_setups
from cpsched.formats.shop_tables.times import read_time
from cpsched.formats.shop_tables.wide import wide_table
from cpsched.formats.table import Table, missing_columns
from cpsched.problem import limits
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, listed, located, shown
from cpsched.problem.terms import TERMS

_OPTIONS = ("start", "time_unit", "time_zone", "time_per")
_SETTINGS = ("name", "batch_completion", "breaks", "permutation", "risk_level", *_OPTIONS)


def tables_document(
    sheets: list[Sheet], options: ReadOptions
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The document, and the setups from families that no job has."""
    roles = roles_of(sheets, options)
    document = _settings(roles["settings"], options)
    tables = _job_tables([*roles["jobs"], *roles["operations"]], options)
    _settle_unit(tables, options)
    hours = Hours(roles["timetables"], options)
    machines = Machines(next(iter(roles["machines"]), None), hours, options)
    resources = Resources(roles["resources"], hours, options)
    reader = JobReader(machines, resources, options)
    for table in tables:
        reader.read(table)
    _check_machine_column(tables, options)
    document["machines"] = machines.complete(hours, reader.need_no_machine())
    document["resources"] = resources.complete()
    document["jobs"] = reader.documents(list(machines.documents))
    links = Links(reader, options)
    for sheet in roles["precedences"]:
        links.read_table(sheet)
    for sheet in roles["holidays"]:
        hours.add_holidays(sheet)
    for sheet in roles["stops"]:
        _add_stops(sheet, machines, resources, options)
    document["setups"], spare = read_setups(roles["setups"], reader, machines, options)
    document["shifts"] = [own for sheet in roles["shifts"] for own in read_shifts(sheet, options)]
    document["factors"] = [own for sheet in roles["factors"] for own in _factors(sheet, options)]
    document |= {"precedences": links.documents(), "timetables": list(hours.timetables.values())}
    for names in (machines.names, resources.names, reader.families, links.names):
        options.note_respelt(names.respelt)
    if roles["objective"] and (objective := _objective(roles["objective"][0], options)):
        document["objective"] = objective
    if hours.timetables and options.start is None:
        raise InputError("timetables need to know when time 0 is; add --start and --time-unit")
    if hours.timetables and "breaks" not in document:
        options.note(
            "Each operation must fit in one open period; the setting breaks: pause lets it pause."
        )
    if calendar := options.calendar():
        document["calendar"] = asdict(calendar)
    seen = {headers.plain(own["column"]) for own in options.understood}
    if unseen := [own for own in options.columns or () if headers.plain(own) not in seen]:
        options.note(f"--column names {listed(unseen)}, which none of the problem's tables has.")
    return document | {"time_unit": options.time_unit}, spare


def _job_tables(sheets: list[Sheet], options: ReadOptions) -> list[Table]:
    tables = []
    for sheet in sheets:
        by_part = find_header(sheet, headers.JOBS, ("job",), options) is None and (
            find_header(sheet, headers.JOBS, ("part",), options) is not None
        )
        if options.wide and sheet is sheets[-1] and sheet.rows:
            tables.append(wide_table(sheet, options))
        else:
            tables.append(Table(sheet, headers.JOBS, ("part",) if by_part else ("job",), options))
    if "job" not in tables[0].columns:
        tables[0].columns["job"] = index = tables[0].columns.pop("part")
        options.note(f"The column {shown(tables[0].header[index])} was read as the job.")
    if not any(map(has_durations, tables)):
        raise missing_columns(sheets[-1], headers.JOBS, ("job", "duration"), options)
    if len(last := tables[-1]) > limits.OPERATIONS:
        columns = [
            last.layout.cells(last.columns[k]) for k in ("job", "operation") if k in last.columns
        ]
        steps = set(zip(*columns, strict=True)) if len(columns) == 2 else last.rows
        limits.check_count(len(steps), limits.OPERATIONS, "operations")
    for table in tables:
        _set_aside(table)
    return [table.account() for table in tables]


def _set_aside(table: Table) -> None:
    """Some headers have other uses too. Such a column counts only if its cells fit."""
    for key, fits in (
        ("route", lambda cell: headers.plain(cell) in ("inorder", "anyorder")),
        ("fixed_duration", lambda cell: cell[0] in "0123456789.,-#"),
        ("move_time", lambda cell: cell[0] in "0123456789.,-#"),
    ):
        if key in table.columns and (cells := table.names(key)) and not any(map(fits, cells)):
            del table.columns[key]


def _settle_unit(tables: list[Table], options: ReadOptions) -> None:
    if options.time_unit is not None:
        return
    units = [t.units[key] for t in tables for key in ("duration", *t.units) if key in t.units]
    cells = (cell for table in tables for cell in sorted(table.names("duration")))
    units = units or [size for c in cells for _, size in spelt_length(c, headers.seconds_in)]
    if units:
        sizes = (name for name, size in UNIT_SECONDS.items() if size == units[0])
        options.time_unit = next(sizes, "seconds")
        options.note(f"Times are in {options.time_unit}, as the table says.")


def _check_machine_column(tables: list[Table], options: ReadOptions) -> None:
    """With no machine column, one that changes along a job's route is likely to be it."""
    table = tables[-1]
    if options.machines or options.wide or "machine" in table.columns or "job" not in table.columns:
        return
    jobs = list(table.layout.cells(table.columns["job"]))
    for index in (index for index in table.ignored() if index not in table.layout.told):
        cells = [cell and name_of(cell) for cell in table.layout.cells(index)]
        pairs, header = set(zip(jobs, cells, strict=True)), str(table.header[index])
        is_text = all(cell and not cell[0].isdigit() for cell in cells)
        if is_text and len(pairs) > max(len(set(jobs)), len(set(cells))):
            raise InputError(
                f"{table.place}no column gives the machine (found "
                f"{listed(filter(None, table.header), 40)}); add --column "
                f"{shown(header + '=machine')} if that is it, or --machines N if any will do"
            )


def _settings(sheets: list[Sheet], options: ReadOptions) -> dict[str, Any]:
    """The document's own settings. The others join `options`, unless the caller gave them."""
    document: dict[str, Any] = {}
    for sheet in sheets:
        for row in Table(sheet, headers.SETTINGS, ("setting", "value"), options).account():
            key, value = row.needed("setting", row.choice("setting", _SETTINGS)), row.raw("value")
            if value is None or (key in _OPTIONS and getattr(options, key)):
                continue
            if key in _OPTIONS:
                setattr(options, key, value if key == "start" else name_of(value).lower())
                with located(row.place):
                    options.__post_init__()
            elif key in ("permutation", "risk_level"):
                document[key] = row.flag("value") if key == "permutation" else row.number("value")
            else:
                document[key] = name_of(value) if key == "name" else name_of(value).lower()
    return document


def _add_stops(
    sheet: Sheet, machines: Machines, resources: Resources, options: ReadOptions
) -> None:
    for row in Table(sheet, headers.STOPS, ("machine", "start", "end"), options).account():
        name = row.needed("machine", row.name("machine"))
        if not machines.names.find(name) and (resource := resources.names.find(name)):
            holders = [resources.documents[resource]]
        else:
            holders = [machines.documents[own] for own in machines.if_used(row, "machine", name)]
        for holder in holders:
            holder["down"] = [*holder.get("down", ()), *stop_in(row)]


def _factors(sheet: Sheet, options: ReadOptions) -> list[dict[str, Any]]:
    factors = []
    for row in Table(sheet, headers.FACTORS, ("factor",), options).account():
        law = row.needed("duration", read_time(row, has_unit=False))
        law = law if isinstance(law, dict) else {"dist": "empirical", "values": [law]}
        factors.append({"name": row.needed("factor", row.name("factor"))} | law)
    return factors


def _objective(sheet: Sheet, options: ReadOptions) -> dict[str, float]:
    objective: dict[str, float] = {}
    for row in Table(sheet, headers.OBJECTIVE, ("term",), options).account():
        term = row.needed("term", row.choice("term", TERMS))
        if term in objective:
            raise row.error("term", f"{term} stands twice; keep one")
        weight = row.number("weight")
        objective[term] = 1.0 if weight is None else weight
    return objective
