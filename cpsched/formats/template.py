"""A workbook to fill in. As it stands, it is a small problem that solves."""

from pathlib import Path
from typing import Any

from cpsched.formats.export import workbook_bytes
from cpsched.formats.files import write_atomically
from cpsched.problem.errors import InputError
from cpsched.problem.terms import TERMS

_SHEETS: dict[str, list[list[Any]]] = {
    "jobs": [
        [
            "job",
            "operation",
            "machine",
            "mean",
            "sd",
            "due",
            "weight",
            "release",
            "family",
            "quantity",
        ],
        ["Frame", 1, "Saw", 30, 3, 110, 2, 0, "steel", 1],
        ["Frame", 2, "Press", 45, 5, None, None, None, None, None],
        ["Panel", 1, "Saw", 20, 2, 60, 1, 0, "aluminium", 1],
        ["Bracket", 1, "Saw | Press", 12, 1, 90, 1, 10, "steel", 3],
    ],
    "machines": [["machine", "from", "to"], ["Saw", None, None], ["Press", None, None]],
    "shifts": [["start", "end", "capacity"]],
    "setups": [
        ["from", "to", "duration", "machine"],
        ["steel", "aluminium", 5, None],
        ["aluminium", "steel", 8, None],
    ],
    "objective": [["term", "weight"], ["expected_tardy_jobs", 1]],
    "settings": [
        ["setting", "value"],
        ["name", "My shop"],
        ["start", None],
        ["time_unit", "minutes"],
    ],
    "help": [
        ["sheet", "how to fill it in"],
        ["jobs", "A row for each operation. Only job and mean are needed."],
        ["jobs", "Leave machine empty for any machine, and separate alternatives with |."],
        ["jobs", "In place of mean and sd you may give low, mode and high."],
        [
            "jobs",
            "Further columns: deadline, service level, earliness weight, due sd, distribution.",
        ],
        [
            "machines",
            "Leave from and to empty if always open; otherwise a row for each open window.",
        ],
        ["shifts", "How many operations may run at once. Leave it empty for no limit."],
        [
            "setups",
            "Between families. An empty from is a machine's first setup. A matrix works too.",
        ],
        ["settings", "With a start, such as 2027-03-01 06:00, points in time may be dates."],
        *(["objective", f"term: {name}"] for name in TERMS if name != "moved_operations"),
    ],
}


def write_template(path: Path) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the template is a workbook; use the suffix .xlsx")
    if path.exists():
        raise InputError(f"{path}: exists, and may have been filled in; choose another path")
    write_atomically(path, workbook_bytes(_SHEETS))
