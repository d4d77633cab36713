"""Problems x methods x seeds, into one tidy table."""

import itertools
import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout
from tqdm import tqdm

from cpsched.formats.files import check_writable, writing
from cpsched.problem.data import Problem
from cpsched.problem.document import fingerprint
from cpsched.problem.errors import InputError
from cpsched.solving.result import relative_gap
from cpsched.solving.settings import Settings
from cpsched.studies.digests import digest_of
from cpsched.studies.journal import COLUMNS, Journal, Row, key_of
from cpsched.studies.runner import run_locally, run_on_cluster
from cpsched.studies.trials import Method, Recipe, run_trial

if TYPE_CHECKING:
    import pandas as pd

PROFILE_STEPS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
Source = Problem | Recipe | InputError  # a file that cannot be read is its error


@dataclass(frozen=True, repr=False)
class Study:
    """A row for each run. `gap` is against the best bound proven for its problem and seed."""

    rows: tuple[Row, ...]

    def __repr__(self) -> str:
        return f"<Study: {len(self.rows)} rows>"

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    def _by_method(self) -> dict[str, list[Row]]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[row["method"]].append(row)
        return groups

    def summary(self) -> list[Row]:
        """For each method: its runs, and its mean and worst gap."""
        summary = []
        for method, rows in self._by_method().items():
            gaps, seconds = (
                [row[key] for row in rows if row[key] is not None] for key in ("gap", "seconds")
            )
            summary.append(
                {
                    "method": method,
                    "runs": len(rows),
                    "failed": sum(row["status"] in ("error", "unknown") for row in rows),
                    "optimal": sum(row["status"] == "optimal" for row in rows),
                    "mean_gap": fmean(gaps) if gaps else None,
                    "worst_gap": max(gaps, default=None),
                    "mean_seconds": fmean(seconds) if seconds else None,
                }
            )
        return summary

    def profile(self, steps: Sequence[float] = PROFILE_STEPS) -> dict[str, list[float]]:
        """For each method and step, the share of problems on which it is that near to the best."""
        best: dict[tuple[str, int], float] = {}
        for row in self.rows:
            if row["objective"] is not None:
                key = row["problem"], row["seed"]
                best[key] = min(best.get(key, math.inf), row["objective"])

        def share(rows: list[Row], step: float) -> float:
            valued = (row for row in rows if row["objective"] is not None)
            near = (
                r["objective"] <= best[r["problem"], r["seed"]] * (1 + step + 1e-9) for r in valued
            )
            return sum(near) / max(len(best), 1)

        return {name: [share(rows, s) for s in steps] for name, rows in self._by_method().items()}


@contextmanager
def _journal(path: Path | None) -> Iterator[Journal]:
    if path is None:
        yield Journal(None)
        return
    check_writable(path)
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    with writing(path):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{path}: another study is writing it; wait, or name another"
            ) from None
    try:
        yield Journal(path)
    finally:
        # Windows cannot delete a file that is open; there filelock deletes it on release.
        if sys.platform != "win32":
            with suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()


def run_study(
    sources: Mapping[str, Source],
    methods: Mapping[str, Method],
    seeds: Sequence[int],
    settings: Settings,
    output: Path | None,
    where: int | str,
    progress: bool,
) -> Study:
    """`where` is a number of local processes, or a Dask scheduler's address."""
    with _journal(output) as journal:
        keys, pending, tasks = [], [], []
        codes = {label: digest_of(method) for label, method in methods.items() if callable(method)}
        for name, source in sources.items():
            stated = _digest(source)
            for seed, (label, method) in itertools.product(seeds, methods.items()):
                digest = " ".join(filter(None, (stated, codes.get(label)))) or None
                row: Row = dict.fromkeys(COLUMNS) | {"problem": name, "method": label, "seed": seed}
                row |= {"time_limit": settings.time_limit, "input": digest}
                keys.append(key := key_of(row))
                # A file that cannot be read today does not cost the rows that it gave before.
                is_kept = digest is None or isinstance(source, InputError)
                if key in journal.rows and (is_kept or digest == journal.rows[key]["input"]):
                    continue
                if isinstance(source, InputError):
                    journal.add(row | _failure(source))
                else:
                    pending.append(row)
                    tasks.append(partial(run_trial, source, method, replace(settings, seed=seed)))
        outcomes = (
            run_locally(tasks, where)
            if isinstance(where, int)
            else run_on_cluster(tasks, where, settings.workers)
        )
        done = len(keys) - len(tasks)
        bar = tqdm(total=len(keys), initial=done, unit="run", disable=not progress, leave=False)
        with closing(outcomes), bar:
            for index, outcome in outcomes:
                failed = isinstance(outcome, BaseException)
                journal.add(pending[index] | (_failure(outcome) if failed else outcome))
                bar.update()
        rows = [journal.rows[key] for key in keys]
        _fill_gaps(rows)
        journal.rewrite()
    return Study(tuple(rows))


def _digest(source: Source) -> str | None:
    problem = source.settings.get("base") if isinstance(source, Recipe) else source
    return fingerprint(problem)[7:23] if isinstance(problem, Problem) else None


def _failure(error: BaseException) -> Row:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"status": "error", "error": " ".join(f"{kind}{error}".split())[:500]}


def _fill_gaps(rows: list[Row]) -> None:
    bounds = defaultdict(list)
    for row in rows:
        if row["lower_bound"] is not None:
            bounds[row["problem"], row["seed"]].append(row["lower_bound"])
    for row in rows:
        row["best_bound"] = bound = max(bounds[row["problem"], row["seed"]], default=None)
        if bound is not None and row["objective"] is not None:
            row["gap"] = max(relative_gap(row["objective"], bound), 0.0)
