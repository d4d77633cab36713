"""Precedences, from columns of the jobs or from a table of their own."""

import re
from collections.abc import Iterator
from typing import Any

from cpsched.formats import headers
from cpsched.formats.headers import seconds_in
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet
from cpsched.formats.shop_tables.jobs import JobReader
from cpsched.formats.shop_tables.names import Names, parts
from cpsched.formats.table import Row, Table
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import shown, suggestion

Place = tuple[str, int | None]
_KINDS = {"fs": "end_start", "ss": "start_start", "ff": "end_end", "sf": "start_end"}
_SPELT = _KINDS | {"finishtostart": "end_start"} | {kind: kind for kind in _KINDS.values()}
_WITH_LAG = re.compile(r"(.+?) ?(FS|SS|FF|SF)(?: ?([+-]) ?(\d+(?:\.\d+)?) ?([a-z]*))?", re.I)


class Links:
    def __init__(self, reader: JobReader, options: ReadOptions) -> None:
        self._reader, self._options, self.names = reader, options, Names(reader.jobs)
        for key in ("id", "title"):
            for name, job in reader.jobs.items():
                self.names.alias(job.get(key), name)
        self._gone = Names([*options.finished, *reader.left_out])
        self._found: dict[tuple[Place, Place, str], dict[str, Any]] = {}
        for name in reader.jobs:
            for key in ("predecessors", "successors"):
                self._read_column(name, key)

    def documents(self) -> list[dict[str, Any]]:
        return list(self._found.values())

    def _read_column(self, name: str, key: str) -> None:
        """A cell that stands on the job's first step alone, or on all, is about the whole job."""
        steps = [ways[0].row for ways in self._reader.steps[name]]
        cells = [row.text(key) for row in steps]
        outer = 0 if key == "predecessors" else len(steps) - 1
        own: list[tuple[Row, int | None]] = [(row, None) for row in self._reader.rows[name]]
        if len(set(cells)) == 1 or (key == "successors" and not any(cells[1:])):
            own.append((steps[0], None))
        else:
            own += [(row, None if k == outer else k) for k, row in enumerate(steps)]
        for row, step in own:
            for other, kind, lag in self._references(row, key, name):
                pair = (other, (name, step)) if key == "predecessors" else ((name, step), other)
                if other[0] != name or not self._follows_route(row, key, *pair, kind, lag):
                    self._add(*pair, kind, lag, None)

    def _follows_route(
        self, row: Row, key: str, before: Place, after: Place, kind: str, lag: float
    ) -> bool:
        last = len(self._reader.steps[before[0]]) - 1
        gap = (after[1] or 0) - (last if before[1] is None else before[1])
        if gap > 1:
            self._options.note("The steps of one job run one at a time, in the order of the route.")
        return gap > 0 and kind == "end_start" and lag <= 0

    def _references(self, row: Row, key: str, job: str) -> Iterator[tuple[Place, str, float]]:
        text = row.text(key) or ""
        for part in [text] if self.names.find(text) else parts(text):
            kind, lag = "end_start", 0.0
            if not self.names.find(part) and (found := _WITH_LAG.fullmatch(part[:200])):
                part, kind, lag = found[1], _KINDS[found[2].lower()], float(found[4] or 0)
                lag *= -1 if found[3] == "-" else 1
                if found[5]:
                    size = seconds_in(found[5])
                    unit = UNIT_SECONDS.get(self._options.time_unit or "")
                    if not (size and unit):
                        raise row.error(key, "its lag has a unit; use one that --time-unit takes")
                    lag *= size / unit
            if place := self._place(row, key, part, job):
                yield place, kind, lag

    def _place(self, row: Row, key: str, text: str, job: str) -> Place | None:
        """A step of the row's own job, a job, or a job and its step as in Frame:20."""
        if (step := self._step(job, text)) is not None:
            return job, step
        if name := self.names.find(text):
            return name, None
        pair = re.fullmatch(r"(.+)[:/. -](\w+)", text[:200])
        if pair and self.names.find(pair[1]):
            return self._job_and_step(row, key, pair[1], pair[2])
        first = self._reader.steps[job][0][0].step
        if text == "0" or (text.isdigit() and first and first.isdigit() and int(text) < int(first)):
            return None  # no predecessor, or a step of its own that is done
        return self._job_and_step(row, key, pair[1] if pair and self._gone.find(pair[1]) else text)

    def _step(self, job: str, label: str) -> int | None:
        wanted = label.casefold().lstrip("0")
        for number, (way, *_) in enumerate(self._reader.steps[job]):
            if wanted and wanted in (
                (way.step or "").casefold().lstrip("0"),
                (way.name or "").casefold(),
            ):
                return number
        return None

    def _job_and_step(self, row: Row, key: str, job: str, step: str | None = None) -> Place | None:
        if (name := self.names.find(job)) is None:
            if not self._gone.find(job):
                mend = suggestion(job, self.names.known)
                raise row.error(
                    key, f"unknown job {shown(job)}; remove it if it is done, or {mend}"
                )
            self._options.note(f"{shown(job)} is not among the open jobs, so nothing waits for it.")
            return None
        if step is None:
            return name, None
        if (number := self._step(name, step)) is None:
            if not self._gone.find(name):
                raise row.error(key, f"job {shown(name)} has no step {shown(step)}; correct it")
            self._options.note(
                f"Step {shown(step)} of {shown(name)} is gone, so nothing waits for it."
            )
            return None
        return name, number

    def _add(self, before: Place, after: Place, kind: str, lag: float, most: float | None) -> None:
        if kind == "end_start" and before[1] in (None, len(self._reader.steps[before[0]]) - 1):
            lag += self._reader.steps[before[0]][-1][0].row.length("move_time") or 0.0
        sides = [job if step is None else [job, step] for job, step in (before, after)]
        link = {"before": sides[0], "after": sides[1], "kind": kind, "min_lag": lag}
        link = self._found.setdefault((before, after, kind), link)
        link |= {"min_lag": max(link["min_lag"], lag)} | ({} if most is None else {"max_lag": most})

    def read_table(self, sheet: Sheet) -> None:
        for row in Table(sheet, headers.PRECEDENCES, ("before", "after"), self._options).account():
            before, after = (
                self._job_and_step(
                    row, key, row.needed(key, row.name(key)), row.text(f"{key}_step")
                )
                for key in ("before", "after")
            )
            kind = _SPELT[row.choice("kind", _SPELT) or "fs"]
            if before and after:
                self._add(before, after, kind, row.length("min_lag") or 0.0, row.length("max_lag"))
