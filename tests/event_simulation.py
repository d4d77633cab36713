"""One outcome of a plan whose work pauses, event by event. It imports nothing from cpsched."""

import heapq
import itertools
import math
from datetime import datetime, timedelta


def windows_of(document, holder):
    """In minutes. The last never closes."""
    windows = holder.get("available")
    for table in (
        t for t in document.get("timetables", ()) if t["name"] == holder.get("timetable")
    ):
        first, windows = datetime.fromisoformat(document["calendar"]["start"]), []
        for day, entry in itertools.product(range(200), table["week"]):
            if (first + timedelta(day)).strftime("%a") in entry["days"]:
                clocks = entry["from"], entry["to"]
                windows.append([1440 * day + 60 * int(t[:2]) + int(t[3:]) for t in clocks])
    return [*windows[:-1], [windows[-1][0], math.inf]] if windows else [[0, math.inf]]


def finish(calendars, time, work):
    """Work goes on only while all the calendars are open."""
    while work > 1e-9:
        current = [next(w for w in windows if w[1] > time) for windows in calendars]
        opens, closes = max(w[0] for w in current), min(w[1] for w in current)
        if opens > time:
            time = opens
        else:
            time, work = time + min(work, closes - time), work - min(work, closes - time)
    return time


class Shop:
    def __init__(self, document, rows):
        self.jobs = {job["name"]: job for job in document["jobs"]}
        self.rows = {(r["job"], r["operation"]): r for r in sorted(rows, key=lambda r: r["start"])}
        holders = (*document["machines"], *document["resources"])
        self.hours = {holder["name"]: windows_of(document, holder) for holder in holders}
        self.setups = {
            (s["machine"], s["from"], s["to"]): s["duration"] for s in document["setups"]
        }
        self.awaits, self.on_machine, last = {key: [] for key in self.rows}, {}, {}
        for (job, step), row in self.rows.items():
            self.on_machine[job, step], last[row["machine"]] = last.get(row["machine"]), (job, step)
            self.awaits[job, step] += [
                ((job, step - 1), self.keys((job, step)).get("min_wait", 0))
            ] * (step > 0)
        for rule in document["precedences"]:
            final = rule["before"], len(self.jobs[rule["before"]]["operations"]) - 1
            self.awaits[rule["after"], 0].append((final, 0))
        for resource in document["resources"]:
            self._hand_over(resource["name"], [None] * int(resource["capacity"]))

    def keys(self, key):
        return self.jobs[key[0]]["operations"][key[1]]

    def _hand_over(self, name, holders):
        """`holders` has, for each unit, the operation that had it last."""
        for key, row in self.rows.items():
            ends = [self.rows[holder]["end"] if holder else -1 for holder in holders]
            free = sorted(
                (
                    holder is None or holder != self.on_machine[key],
                    holder != (key[0], key[1] - 1),
                    end,
                    unit,
                )
                for unit, (holder, end) in enumerate(zip(holders, ends, strict=True))
                if end <= row["start"] + 1e-6
            )
            for *_, unit in free[: int(self.keys(key).get("needs", {}).get(name, 0))]:
                self.awaits[key] += [(holders[unit], 0)] * bool(holders[unit])
                holders[unit] = key

    def _end(self, key, ends, rng):
        machine, before = self.rows[key]["machine"], self.on_machine[key]
        families = (before and self.jobs[before[0]]["family"], self.jobs[key[0]]["family"])
        set_up = finish(
            [self.hours[machine]], ends.get(before, 0), self.setups.get((machine, *families), 0)
        )
        start = max([set_up, *(ends[other] + lag for other, lag in self.awaits[key])])
        time = self.keys(key)["duration"]
        spread = math.log1p((time["sd"] / time["mean"]) ** 2)
        work = rng.lognormvariate(math.log(time["mean"]) - spread / 2, math.sqrt(spread))
        return finish(
            [self.hours[name] for name in (machine, *self.keys(key).get("needs", ()))], start, work
        )

    def tardiness(self, rng):
        needs = {
            key: {self.on_machine[key], *(other for other, _ in self.awaits[key])} - {None}
            for key in self.rows
        }
        ends, events = {}, [(0, ("", 0))]
        while events:
            time, key = heapq.heappop(events)
            ends[key] = time
            for other in [k for k, awaited in needs.items() if awaited <= ends.keys()]:
                del needs[other]
                heapq.heappush(events, (self._end(other, ends, rng), other))
        assert not needs
        return sum(
            job.get("weight", 1) * max(ends[name, len(job["operations"]) - 1] - job["due"], 0)
            for name, job in self.jobs.items()
            if "due" in job
        )
