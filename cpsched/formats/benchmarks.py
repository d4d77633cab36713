"""The text formats of the public benchmark collections."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from cpsched.formats.options import ReadOptions
from cpsched.problem import fields, limits
from cpsched.problem.errors import InputError

Document = dict[str, Any]
Lines = list[list[float]]
_TARDINESS_INSTANCES = 125
_DEFAULT_DUE_FACTOR = 0.2


class _MisfitError(Exception):
    """The numbers do not have this format's shape."""


def _expect(condition: object, what: str) -> None:
    if not condition:
        raise _MisfitError(what)


def numeric_lines(text: str) -> Lines:
    """Lines with anything but numbers are comments or titles."""
    lines = (line for line in text.splitlines() if re.fullmatch(r"[\d\s.]+", line, re.ASCII))
    try:
        return [numbers for line in lines if (numbers := list(map(float, line.split())))]
    except ValueError:
        return []


def _count(value: float, most: int = limits.OPERATIONS) -> int:
    _expect(
        1 <= value <= most and value == int(value), f"{value:g} is not a count within the limits"
    )
    return int(value)


def _shop(machines: int, routes: list[list[dict[str, float]]]) -> Document:
    return {
        "machines": [{"name": f"M{number}"} for number in range(1, machines + 1)],
        "jobs": [
            {"name": f"J{number}", "operations": [{"durations": times} for times in route]}
            for number, route in enumerate(routes, 1)
        ],
        "objective": {"makespan": 1},
    }


def _machine(number: float, first: int, count: int) -> str:
    _expect(first <= number < first + count and number == int(number), f"{number:g} is no machine")
    return f"M{int(number) - first + 1}"


def _job_shops(lines: Lines, _: ReadOptions) -> Iterator[Document]:
    while lines:
        _expect(len(lines[0]) == 2, "the first line has the numbers of jobs and machines")
        jobs, machines = _count(lines[0][0]), _count(lines[0][1], limits.MACHINES)
        rows, lines = lines[1 : jobs + 1], lines[jobs + 1 :]
        _expect(len(rows) == jobs, f"it should have {jobs} jobs")
        _expect(all(len(row) == 2 * machines for row in rows), "a job has a pair for each machine")
        first = int(all(0 not in row[::2] for row in rows))
        pairs = [zip(row[::2], row[1::2], strict=True) for row in rows]
        yield _shop(machines, [[{_machine(m, first, machines): t} for m, t in p] for p in pairs])


def _taillard(lines: Lines, _: ReadOptions) -> Iterator[Document]:
    while lines:
        _expect(len(lines[0]) >= 2, "the first line has the numbers of jobs and machines")
        jobs, machines = _count(lines[0][0]), _count(lines[0][1], limits.MACHINES)
        rows, lines = lines[1 : 2 * jobs + 1], lines[2 * jobs + 1 :]
        _expect([len(row) for row in rows] == [machines] * 2 * jobs, "times, then machines, by job")
        _expect(all(len(set(row)) == machines for row in rows[jobs:]), "a job visits each machine")
        first = int(0 not in rows[-1])
        pairs = [zip(rows[jobs + job], rows[job], strict=True) for job in range(jobs)]
        yield _shop(machines, [[{_machine(m, first, machines): t} for m, t in p] for p in pairs])


def _flow_shops(permutation: bool, lines: Lines, _: ReadOptions) -> Iterator[Document]:
    """Taillard's, with a row of times for each machine."""
    while lines:
        _expect(len(lines[0]) >= 2, "the first line has the numbers of jobs and machines")
        jobs, machines = _count(lines[0][0]), _count(lines[0][1], limits.MACHINES)
        rows, lines = lines[1 : machines + 1], lines[machines + 1 :]
        _expect(
            [len(row) for row in rows] == [jobs] * machines, "a machine has a time for each job"
        )
        routes = [[{f"M{m}": row[job]} for m, row in enumerate(rows, 1)] for job in range(jobs)]
        yield _shop(machines, routes) | {"permutation": permutation}


def _open_shops(lines: Lines, options: ReadOptions) -> Iterator[Document]:
    """Laid out as Taillard's job shops are, or with only the times, by job and machine."""
    header, rows = lines[0], lines[1:]
    if len(header) == 2 and [len(row) for row in rows] == [header[1]] * _count(header[0]):
        routes = [[{f"M{m}": time} for m, time in enumerate(row, 1)] for row in rows]
        documents = [_shop(_count(header[1], limits.MACHINES), routes)]
    else:
        documents = list(_taillard(lines, options))
    for document in documents:
        yield document | {"jobs": [job | {"route": "any_order"} for job in document["jobs"]]}


def _flexible(lines: Lines, _: ReadOptions) -> Iterator[Document]:
    _expect(len(lines[0]) in (2, 3), "the first line has the numbers of jobs and machines")
    jobs, machines = _count(lines[0][0]), _count(lines[0][1], limits.MACHINES)
    numbers = (number for line in lines[1:] for number in line)

    def take() -> float:
        _expect((number := next(numbers, -1.0)) >= 0, "it ends too early")
        return number

    routes = [
        [[(take(), take()) for _ in range(_count(take(), machines))] for _ in range(_count(take()))]
        for _ in range(jobs)
    ]
    _expect(next(numbers, None) is None, "numbers are left after the last job")
    first = int(all(m for route in routes for step in route for m, _ in step))
    yield _shop(
        machines, [[{_machine(m, first, machines): t for m, t in s} for s in r] for r in routes]
    )


def _single_machine(jobs: list[Document], *terms: str) -> Document:
    named = [
        {"name": f"J{number}", "operations": [{"duration": job.pop("duration")}]} | job
        for number, job in enumerate(jobs, 1)
    ]
    return {"machines": [{"name": "M1"}], "jobs": named, "objective": dict.fromkeys(terms, 1)}


def _weighted_tardiness(lines: Lines, options: ReadOptions) -> Iterator[Document]:
    """The file states no sizes. It has 125 instances or one."""
    numbers = [number for line in lines for number in line]
    _expect(len(numbers) % 3 == 0, "times, weights and due dates")
    size, rest = divmod(len(numbers), 3 * _TARDINESS_INSTANCES)
    weights = [number for k, number in enumerate(numbers) if size and k // size % 3 == 1]
    if rest or size < 3 or not (size >= 10 or 1 <= min(weights) <= max(weights) <= 10):
        _expect(options.format or len(lines) in (1, 3), "one instance has one line, or three")
        size = len(numbers) // 3
    for begin in range(0, len(numbers), 3 * size):
        times, weights, dates = (
            numbers[begin + k * size : begin + (k + 1) * size] for k in range(3)
        )
        _expect(
            options.format
            or (
                size > 2 + 5 * (len(numbers) == 3 * size)
                and 1 <= min(weights) <= max(weights) <= 10
            ),
            "weights",
        )
        rows = zip(times, weights, dates, strict=True)
        yield _single_machine(
            [{"duration": p, "weight": w, "due": d} for p, w, d in rows], "total_tardiness"
        )


def _common_due_date(lines: Lines, options: ReadOptions) -> Iterator[Document]:
    _expect(len(lines[0]) == 1, "the first line has the number of instances")
    factor = _DEFAULT_DUE_FACTOR if options.due_factor is None else options.due_factor
    position = 1
    for _ in range(_count(lines[0][0])):
        _expect(
            position < len(lines) and len(lines[position]) == 1, "an instance begins with its size"
        )
        size = _count(lines[position][0])
        rows, position = lines[position + 1 : position + 1 + size], position + 1 + size
        _expect([len(row) for row in rows] == [3] * size, "a job has a time and two weights")
        due = math.floor(
            fields.number(factor, "--due-factor") * min(sum(r[0] for r in rows), 1e99) + 1e-9
        )
        jobs = [{"duration": p, "earliness_weight": a, "weight": b, "due": due} for p, a, b in rows]
        yield _single_machine(jobs, "total_earliness", "total_tardiness")
    _expect(position == len(lines), "lines are left after the last instance")


READERS: dict[str, Callable[[Lines, ReadOptions], Iterator[Document]]] = {
    "jobshop": _job_shops,
    "taillard": _taillard,
    "flexible": _flexible,
    "permutation": partial(_flow_shops, True),
    "flowshop": partial(_flow_shops, False),
    "openshop": _open_shops,
    "weighted-tardiness": _weighted_tardiness,
    "common-due-date": _common_due_date,
}


def _set_aside(fitting: dict[str, list[Document]], text: str) -> list[str]:
    """Taillard's open shops differ from his job shops only by their titles. Other shapes that
    the first release read without asking keep their meaning."""
    titled_open = re.search(
        r"^\s*processing times\s*:|open.?shop", "\n".join(text[:400].splitlines()), re.I | re.M
    )
    if fitting.keys() == {"taillard", "openshop"} and titled_open:
        del fitting["taillard"]
        return ["taillard"]
    later = [name for name in ("permutation", "flowshop", "openshop") if name in fitting]
    return [name for name in later if fitting.pop(name)] if len(later) < len(fitting) else []


def benchmark_document(text: str, options: ReadOptions) -> Document:
    """A format is detected only if it is the one whose shape fits every number in the file."""
    limits.check_count(len(text) // 2**20, 8, "MB of benchmark text")
    lines, fitting, misfit = numeric_lines(text), {}, "it has no lines of numbers"
    for name in READERS if lines else ():
        try:
            if options.format in (None, name):
                fitting[name] = list(READERS[name](lines, options))
        except _MisfitError as error:
            misfit = str(error)
    if options.format and not fitting:
        raise InputError(f"is not in the {options.format} format: {misfit}; check --format")
    others = [] if options.format else _set_aside(fitting, text)
    if len(fitting) != 1:
        raise InputError(
            f"its format is not clear; name it with --format ({', '.join(fitting or READERS)}), "
            "or give a table with a header row"
        )
    ((name, documents),) = fitting.items()
    number = fields.whole(
        1 if options.instance is None else options.instance, "--instance", 1, len(documents)
    )
    chosen = f", instance {number} of {len(documents)} (--instance)" if len(documents) > 1 else ""
    if name == "weighted-tardiness":
        chosen += f", with {len(documents[0]['jobs'])} jobs"
    if name == "common-due-date":
        chosen += f", due date {documents[number - 1]['jobs'][0]['due']} (--due-factor)"
    options.note(f"Read in the {name} format{chosen}.")
    for other in others:
        options.note(
            f"The {other} format has this shape too; name it with --format if it is meant."
        )
    return documents[number - 1]
