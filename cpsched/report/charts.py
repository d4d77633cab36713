"""The page's charts, as inline SVG."""

from collections.abc import Iterable

from cpsched.evaluation.steps import Step
from cpsched.problem.data import Problem, Resource
from cpsched.problem.dates import date_of
from cpsched.report.plain import date, number, percent, shortened
from cpsched.report.shapes import (
    CLOSED_COLOUR,
    COLOURS,
    LINE_COLOUR,
    SETUP_COLOUR,
    Picture,
    TableView,
    history,
)
from cpsched.report.svg import LETTER_WIDTH, Frame
from cpsched.solving.comparison import Comparison
from cpsched.solving.result import Result

MOST_RISK_ROWS = 60
_LONGEST_LABEL = 24


def _margin(labels: Iterable[str]) -> float:
    return max(18 + LETTER_WIDTH * min(max(map(len, labels)), _LONGEST_LABEL), 64)


def _when(problem: Problem, time: float) -> str:
    return date(date_of(time, problem.calendar)) if problem.calendar else number(time)


def _time_axis(frame: Frame, problem: Problem) -> None:
    dated = problem.calendar is not None
    frame.x_axis("" if dated else "time", lambda time: _when(problem, time), 6 if dated else 10)


def gantt(picture: Picture) -> str:
    problem, names = picture.problem, picture.lanes
    lane = min(max(520 / len(names), 22), 56)
    frame = Frame("Gantt chart", (0, picture.horizon), lane * len(names), _margin(names), 56)
    for index, name in enumerate(names):
        for span in picture.closed(index):
            frame.bar(span, (index * lane, lane), CLOSED_COLOUR, [f"{name} is closed"])
        frame.text(frame.left - 8, (index + 0.58) * lane, shortened(name, _LONGEST_LABEL), "end")
    _time_axis(frame, problem)
    for step, index in zip(picture.steps, picture.lane_of, strict=True):
        _operation(frame, picture, step, (index + 0.24) * lane, 0.68 * lane)
    for step, index in zip(picture.steps, picture.lane_of, strict=True):
        row = picture.row(step)
        if step.ends_job and row["due"] is not None and row["due"] <= picture.horizon:
            x, top = frame.x(row["due"]), index * lane
            size = min(0.2 * lane, 8)
            frame.add(
                "path",
                [f"{step.job.name} is due at {_when(problem, row['due'])}"],
                d=f"M{x:.1f} {top + 0.24 * lane:.1f}l{size / 2:.1f} {-size:.1f}h{-size:.1f}z",
                fill=COLOURS[row["class"]],
                class_=f"due j{step.job_index}",
            )
    if problem.now:
        x = float(frame.x(problem.now))
        frame.add("line", x1=x, x2=x, y1=0, y2=float(frame.height), class_="mark")
        frame.text(x, -8, "now")
    return frame.markup("gantt")


def _operation(frame: Frame, picture: Picture, step: Step, top: float, height: float) -> None:
    entry, row, problem = step.entry, picture.row(step), picture.problem
    for span in picture.setting_up(step):
        hint = f"setup of {number(step.setup.mean)} for {entry.job}"
        frame.bar(span, (top + height / 3, height / 3), SETUP_COLOUR, [hint])
    count = len(step.job.operations)
    hints = [entry.job + (f", operation {entry.operation + 1} of {count}" if count > 1 else "")]
    hints[0] += "" if entry.mode is None else f", mode {entry.mode}"
    hints += [f"needs {number(amount)} of {name}" for name, amount in step.way.needs]
    times = " to ".join(_when(problem, time) for time in (entry.start, entry.end))
    hints.append(f"{entry.machine or 'no machine'}: {times}")
    if row["due"] is not None:
        hints.append(f"due {_when(problem, row['due'])}, P(tardy) {row['tardy_probability']:.4f}")
    parts, colour, style = picture.working(step), COLOURS[row["class"]], f"op j{step.job_index}"
    if parts != [whole := (entry.start, entry.end)]:
        frame.bar(whole, (top + height / 2 - 1.5, 3), colour, [f"{entry.job} pauses"], style)
    for span in parts:
        frame.bar(span, (top, height), colour, hints, style)
    start, end = max(parts, key=lambda span: span[1] - span[0])
    room = int((frame.x(end) - frame.x(start) - 2) / LETTER_WIDTH)
    if room >= min(len(entry.job), 5):
        middle, style = frame.x((start + end) / 2), f"label {row['class']}"
        frame.text(middle, top + height / 2, shortened(entry.job, room), style=style)


def risk(picture: Picture) -> str:
    rows, pitch = picture.riskiest(MOST_RISK_ROWS), 18
    latest = max(picture.horizon, *(row["completion_p95"] * 1.02 for row in rows))
    margin = _margin(row["name"] for row in rows)
    frame = Frame("Completion ranges", (0, latest), pitch * len(rows), margin, 90)
    _time_axis(frame, picture.problem)
    frame.text(frame.right + 86, -8, "P(tardy)", "end")
    for index, row in enumerate(rows):
        y, span = (index + 0.5) * pitch, (row["completion_p05"], row["completion_p95"])
        ends = " and ".join(_when(picture.problem, time) for time in span)
        frame.text(frame.left - 8, y, shortened(row["name"], _LONGEST_LABEL), "end")
        frame.bar(span, (y - 5, 10), COLOURS[row["class"]], [f"{row['name']} ends between {ends}"])
        x = float(frame.x(row["completion"]))
        frame.add("circle", cx=x, cy=y, r=3.5, fill=COLOURS[row["class"]], class_="dot")
        if row["due"] is not None:
            frame.text(frame.right + 86, y, f"{row['tardy_probability']:.4f}", "end")
            if row["due"] <= latest:
                x = float(frame.x(row["due"]))
                frame.add("line", x1=x, x2=x, y1=y - 7.0, y2=y + 7.0, class_="tick")
    return frame.markup()


def load(picture: Picture, resource: Resource | None) -> str:
    running, allowed = picture.load(resource), picture.capacity(resource)
    title = f"Use of {resource.name}" if resource else "Load against shift capacity"
    frame = Frame(title, (0, picture.horizon), 110 if resource else 170, _margin(picture.lanes), 56)
    _time_axis(frame, picture.problem)
    frame.y_axis(0, max(count for _, count in (*running, *allowed)), whole=True)
    frame.curve(running, LINE_COLOUR, True)
    frame.curve(allowed, "black", True, "dashed")
    return frame.markup()


def progress(result: Result) -> str:
    values, bounds = history(result, "objective"), history(result, "lower_bound")
    frame = Frame("Value and bound over time", (0, result.seconds), 190)
    frame.x_axis("seconds")
    highest = max(value for _, value in (*values, *bounds))
    frame.y_axis(0, min(highest, 2 * values[-1][1]) or highest)
    frame.curve(values, LINE_COLOUR, True)
    frame.curve(bounds, "black", True, "dashed")
    return frame.markup()


def table_and_curve(view: TableView) -> str:
    frame = Frame("The table beside the exact curve", (view.times[0], view.times[-1]), 190)
    frame.x_axis("planned completion")
    frame.y_axis(0, float(view.exact.max()))
    frame.curve(zip(view.times, view.exact, strict=True), LINE_COLOUR, False)
    frame.curve(zip(view.times, view.table, strict=True), "black", False, "thin")
    x = float(frame.x(view.planned))
    frame.add("line", x1=x, x2=x, y1=0, y2=float(frame.height), class_="mark")
    frame.text(x, -8, "planned")
    return frame.markup()


def gaps(comparison: Comparison) -> str:
    rows, pitch = [row for row in comparison.rows if row["feasible"]], 24
    widest = max(100 * max(row["gap"] for row in rows), 1.0)
    margin = _margin(row["name"] for row in rows)
    frame = Frame("Each method's gap", (0, widest), pitch * len(rows), margin, 80)
    frame.x_axis("gap to the bound, in % of the method's value")
    for index, row in enumerate(rows):
        y, span = (index + 0.5) * pitch, (0, 100 * row["gap"])
        frame.text(frame.left - 8, y, shortened(row["name"], _LONGEST_LABEL), "end")
        frame.bar(span, (y - 8, 16), LINE_COLOUR, [f"{row['name']}: {number(row['objective'])}"])
        frame.text(frame.x(span[1]) + 6, y, percent(row["gap"]), "start")
    return frame.markup()
