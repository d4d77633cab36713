"""The tables that the terminal and the page share. The first row of each is its header."""

from collections.abc import Mapping, Sequence
from typing import Any

from cpsched.report.plain import date, number, percent
from cpsched.solving.comparison import Comparison

Rows = list[list[str]]


def moment(row: Mapping[str, Any], key: str) -> str:
    return date(row[f"{key}_date"]) if f"{key}_date" in row else number(row[key])


def job_rows(jobs: Sequence[Mapping[str, Any]], machines: Mapping[str, str]) -> Rows:
    """`machines` has each job's last machine."""
    dated = any(job["due"] is not None for job in jobs)
    rows = [["job", "machine", "ends", "due", "P(tardy)", "mean tardiness", "class"]]
    rows += [
        [
            *(job["name"], machines.get(job["name"], "-")),
            *(moment(job, "completion"), moment(job, "due")),
            f"{job['tardy_probability']:.4f}",
            f"{job['expected_tardiness']:.3f}",
            job["class"],
        ]
        for job in jobs
    ]
    return [row if dated else row[:3] for row in rows]


def comparison_rows(comparison: Comparison) -> Rows:
    ranked = [row for row in comparison.rows if row["feasible"]]
    simulated = any(row["evaluation"] == "simulation" for row in ranked)
    rows = [["method", "objective", "loss", "at most", "gap", "seconds"]]
    rows[0] += ["difference (95 %)"] * simulated
    for row in ranked:
        shares = (percent(row[key]) for key in ("loss", "max_loss", "gap"))
        rows.append([row["name"], number(row["objective"]), *shares, f"{row['seconds']:.2f}"])
        rows[-1] += [difference(row)] * simulated
    return rows


def difference(row: Mapping[str, Any]) -> str:
    return f"{number(row['difference'], 4)} ± {number(row['difference_half_width'], 2)}"


def unranked(comparison: Comparison) -> list[str]:
    lines = []
    for row in comparison.rows:
        if violations := row["violations"]:
            listed = "; ".join(f"{v['rule']}: {v['message']}" for v in violations[:3])
            more = f"; and {len(violations) - 3} more" if len(violations) > 3 else ""
            lines.append(f"{row['name']} is not ranked ({listed}{more})")
    return lines


COMPARISON_KEY = (
    "Loss is the excess over the best schedule found. 'At most' is the excess over the bound: "
    "the most that the method can lose against the true optimum."
)
