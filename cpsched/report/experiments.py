"""Simulations, studies and fits, as lines of plain text."""

from typing import TYPE_CHECKING

from cpsched.fitting.summary import Fit
from cpsched.report import rows
from cpsched.report.plain import counted, number, percent, table
from cpsched.solving.policies import Simulation

if TYPE_CHECKING:
    from cpsched.studies.study import Study

_MOST_OUTLIERS = 50


def simulation_lines(simulation: Simulation) -> list[str]:
    cells = [["policy", "tardy jobs (95 %)", f"difference from {simulation.rows[0]['name']}"]]
    cells += [
        [row["name"], f"{row['tardy_jobs']:.3f} ± {row['half_width']:.3f}", rows.difference(row)]
        for row in simulation.rows
    ]
    runs = counted(simulation.replications, "replication")
    return [*table(cells), "", f"{runs} in {simulation.seconds:.1f} s, shared by all policies."]


def study_lines(study: "Study") -> list[str]:
    from cpsched.studies.study import PROFILE_STEPS

    gaps = [["method", "runs", "failed", "optimal", "mean gap", "worst gap", "mean seconds"]]
    gaps += [
        [row[key] for key in ("method", "runs", "failed", "optimal")]
        + [percent(row["mean_gap"]), percent(row["worst_gap"]), number(row["mean_seconds"], 3)]
        for row in study.summary()
    ]
    profile = [["within", *(f"{100 * step:g} %" for step in PROFILE_STEPS)]]
    profile += [[name, *(f"{s:.2f}" for s in shares)] for name, shares in study.profile().items()]
    title = "Performance profile: the share of problems solved this near to the best value"
    errors = list(dict.fromkeys(row["error"] for row in study.rows if row["error"]))
    failures = ["", "Failures:", *(f"  - {error}" for error in errors[:10])] if errors else []
    return [*table(gaps), "", title, *table(profile), *failures]


def fit_lines(fit: Fit) -> list[str]:
    keys = [k for k in ("part", "family", "operation", "machine") if any(r[k] for r in fit.rows)]
    cells = [
        [*keys, "distribution", "spread from", "rows", "mean", "sd", "90 %", "fit", "outliers"]
    ]
    cells += [
        [*(row[key] or "-" for key in keys), row["distribution"], row["spread_from"], row["count"]]
        + [number(row[key], 4) for key in ("mean", "sd", "p90")]
        + ["-" if row["fit"] is None else f"{row['fit']:.2f}", len(row["outliers"]) or "-"]
        for row in fit.rows
    ]
    lines = [*fit.notes, *[""] * bool(fit.notes), *table(cells, len(keys) + 2), ""]
    lines.append("Fit is a p-value: under 0.05, the rows do not look like that distribution.")
    if fit.calibration["rows"]:
        lines.append(
            f"The 90 % time held for {100 * fit.calibration['held']:.1f} % of "
            f"{counted(fit.calibration['rows'], 'row')}, each left out of the fit that judged it."
        )
    odd = sorted((o["row"], o["time"]) for row in fit.rows for o in row["outliers"])
    if odd:
        lines += [
            "",
            "Suspected outliers. They were kept; correct or delete any that is a mistake:",
        ]
        lines += [f"  - row {row}: {number(time)}" for row, time in odd[:_MOST_OUTLIERS]]
        lines += ["  ... --json lists all"] * (len(odd) > _MOST_OUTLIERS)
    return lines
