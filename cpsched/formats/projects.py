"""PSPLIB's and MMLIB's project files, through the psplib package."""

import re
import tempfile
from pathlib import Path
from typing import Any

from cpsched.problem import limits
from cpsched.problem.errors import InputError


def is_project(text: str) -> bool:
    return all(re.search(title, text) for title in ("PRECEDENCE RELATIONS", "REQUESTS/DURATIONS"))


def project_document(text: str) -> dict[str, Any]:
    """Activities are jobs with one operation and no machine, named by their numbers."""
    from psplib import parse_psplib

    limits.check_count(len(text) // 2**20, 8, "MB of benchmark text")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "project").write_text(text.encode("ascii", "replace").decode())
        try:
            project = parse_psplib(path)
        except (ValueError, LookupError, StopIteration, AssertionError) as error:
            raise InputError(f"is not in the psplib format ({error}); check --format") from None
    names: list[str] = []
    for resource in project.resources:
        letter = "R" if resource.renewable else "N"
        names.append(f"{letter}{1 + sum(name[0] == letter for name in names)}")
    jobs, precedences = [], []
    for number, activity in enumerate(project.activities, 1):
        if any(len(mode.demands) != len(names) for mode in activity.modes) or not activity.modes:
            raise InputError(
                f"activity {number} does not list each resource for each mode; correct it"
            )
        modes = [
            {"duration": mode.duration, "needs": dict(zip(names, mode.demands, strict=True))}
            for mode in activity.modes
        ]
        jobs.append(
            {"name": f"A{number}", "operations": [{"modes": modes} if modes[1:] else modes[0]]}
        )
        precedences += [{"before": f"A{number}", "after": f"A{k + 1}"} for k in activity.successors]
    resources = [
        {"name": name, "capacity" if resource.renewable else "stock": resource.capacity}
        for name, resource in zip(names, project.resources, strict=True)
    ]
    parts = {"machines": [], "resources": resources, "jobs": jobs, "precedences": precedences}
    return parts | {"objective": {"makespan": 1}}
