"""Every schedule of a small plant in whole numbers, judged tick by tick at mean times.

It reads the problem's document, and imports nothing from cpsched.
"""

import itertools
import math
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

TICKS = 400  # for which calendars are written out


class Way(NamedTuple):
    job: int
    step: int
    keys: dict  # the operation's own
    mode: int | None
    machine: str | None
    length: int
    run: float
    needs: dict


def mean(time):
    return time["mean"] if isinstance(time, dict) else time


def arrival(job):
    return min(
        job.get("release", 0), *(step.get("started", math.inf) for step in job["operations"])
    )


class Plant:
    def __init__(self, document):
        self.document, self.jobs = document, document["jobs"]
        self.machines = {machine["name"]: machine for machine in document["machines"]}
        self.resources = {own["name"]: own for own in document.get("resources", ())}
        self.now, self.names = document.get("now", 0), [job["name"] for job in self.jobs]
        self.pauses = document.get("breaks") == "pause"
        self.levels = {name: self._levels(own) for name, own in self.resources.items()}
        self.open = {name: self._levels(own) > 0 for name, own in self.machines.items()}
        self.open[None] = np.ones(TICKS, bool)
        if shifts := document.get("shifts"):
            self.levels["shifts"] = np.zeros(TICKS)
            for shift in shifts:
                self.levels["shifts"][int(shift["start"]) : int(shift["end"])] = shift["capacity"]
        self.terms = {}
        for name, weight in document["objective"].items():
            name = name.removeprefix("expected_").removeprefix("cvar_")
            name = f"total_{name}" if name in ("tardiness", "earliness") else name
            self.terms[name] = self.terms.get(name, 0) + weight

    def _levels(self, holder):
        usual = holder.get("capacity", 1)
        levels = np.full(TICKS, 0.0 if "available" in holder or "timetable" in holder else usual)
        for opens, closes in holder.get("available", ()):
            levels[int(opens) : int(closes)] = usual
        for table in self.document.get("timetables", ()):
            for tick in range(TICKS) if table["name"] == holder.get("timetable") else ():
                levels[tick] = self._present(table, tick, usual, "capacity" in holder)
        for begin, end in holder.get("down", ()):
            levels[int(begin) : int(end)] = 0
        return levels

    def _present(self, table, tick, usual, counts):
        """The unit of time is an hour."""
        moment = datetime.fromisoformat(self.document["calendar"]["start"]) + timedelta(hours=tick)
        level = 0
        for entry, back in itertools.product(table["week"], (0, 1)):
            opens, closes, day = (
                int(entry["from"][:2]),
                int(entry["to"][:2]),
                moment - timedelta(back),
            )
            works = day.strftime("%a") in entry["days"] and str(day.date()) not in table.get(
                "closed", ()
            )
            if works and opens <= moment.hour + 24 * back < closes + 24 * (closes < opens):
                level = max(
                    level, entry.get("capacity", usual) if counts else entry.get("capacity", 1)
                )
        return level

    def ways(self, job, step):
        keys = self.jobs[job]["operations"][step]
        modes = keys.get("modes") or [
            {"machine": m, "duration": t} for m, t in keys.get("durations", {}).items()
        ]
        modes = modes or [
            {"machine": m, "duration": keys["duration"]}
            for m in keys.get("machines", self.machines) or [None]
        ]
        units = 1 if "started" in keys else self.jobs[job].get("quantity", 1)
        ways = []
        for number, mode in enumerate(modes):
            run, fixed = (
                units * mean(mode["duration"]),
                mean((keys | mode).get("fixed_duration", 0)),
            )
            stretch = (
                1 if "started" in keys else self._stretch(self.jobs[job], keys, mode.get("machine"))
            )
            run, fixed = run * stretch, fixed * stretch
            needs = keys.get("needs", {}) | mode.get("needs", {}) | {"shifts": 1}
            needs = {
                name: amount for name, amount in needs.items() if amount and name in self.levels
            }
            if keys.get("mode", number) == number:
                ways.append(
                    Way(
                        job,
                        step,
                        keys,
                        number if "modes" in keys else None,
                        mode.get("machine"),
                        round(run + fixed),
                        run,
                        needs,
                    )
                )
        return ways

    def _stretch(self, job, keys, machine):
        machine = self.machines.get(machine, {})
        names = {owner.get("factor") for owner in (job, keys, machine)}
        factors = [
            factor["mean"] for factor in self.document.get("factors", ()) if factor["name"] in names
        ]
        failures = machine.get("breakdowns")
        return math.prod(factors) * (
            1 + mean(failures["repair"]) / failures["mtbf"] if failures else 1
        )

    def is_open(self, way):
        timed = (
            self.levels[name] > 0
            for name in way.needs
            if way.length and "stock" not in self.resources.get(name, ())
        )
        return np.logical_and.reduce([self.open[way.machine], *timed])

    def open_for_overtime(self, way):
        """Work that has started takes each holder's last window to stay open, and then its own."""

        def lasting(is_open):
            return is_open | (np.arange(TICKS) >= np.flatnonzero(is_open).max(initial=TICKS))

        joint = lasting(self.levels["shifts"] > 0) if "shifts" in way.needs else self.open[None]
        holders = [self.machines.get(way.machine), *map(self.resources.get, way.needs)]
        for holder in (own for own in holders if own and "stock" not in own):
            joint = joint & lasting(self._levels(holder | {"down": ()}) > 0)
            for begin, end in holder.get("down", ()):
                joint[int(begin) : int(end)] = False
        return lasting(joint) if joint.any() else self.open[None]

    def spans(self, way, horizon):
        """Every start and end that the operation's own hours allow."""
        is_open, length = self.is_open(way), way.length
        work, at_edge = (
            np.append(0, np.cumsum(is_open)),
            np.append(is_open, False) | np.append(False, is_open),
        )
        if (start := way.keys.get("started")) is not None:
            start, left = int(start), int(start + length - self.now)
            if self.pauses and left > 0:
                work = np.append(0, np.cumsum(self.open_for_overtime(way)))
                return [(start, int(np.searchsorted(work, work[int(self.now)] + left)))]
            windows = (
                None
                if self.pauses or not way.machine
                else self.machines[way.machine].get("available")
            )
            fits = windows is None or any(a <= start and start + length <= b for a, b in windows)
            return [(start, start + length)] * fits
        first = int(max(self.now, arrival(self.jobs[way.job])))
        return [
            (start, end)
            for start in range(first, horizon + 1)
            for end in (
                range(start + length, horizon + 1) if self.pauses and length else [start + length]
            )
            if end <= horizon
            and at_edge[start]
            and at_edge[end]
            and work[end] - work[start] == length
        ]

    def _timings(self, ways, horizon):
        """All that keep machines and jobs to one operation at a time: by row, operation, side."""
        table = np.zeros((1, 0, 2), np.int16)
        for count, way in enumerate(ways):
            spans = np.array(self.spans(way, horizon), np.int16).reshape(-1, 2)
            fits = np.ones((len(table), len(spans)), bool)
            for index, other in enumerate(ways[:count]):
                after, before = (
                    table[:, index, 1:] <= spans[:, 0],
                    table[:, index, :1] >= spans[:, 1],
                )
                if other.job == way.job and self.jobs[way.job].get("route") != "any_order":
                    fits &= after
                elif other.job == way.job or (way.machine and way.machine == other.machine):
                    fits &= after | before
            rows, chosen = np.nonzero(fits)
            table = np.concatenate((table[rows], spans[chosen, None]), axis=1)
        return table

    def best(self, horizon, count=1):
        """The cheapest schedules that end by `horizon`, as (cost, rows)."""
        found = []
        choices = [(True, False)[: 1 + ("rejection_cost" in job)] for job in self.jobs]
        for accepted in itertools.product(*choices):
            steps = [
                (j, k)
                for j, job in enumerate(self.jobs)
                if accepted[j]
                for k in range(len(job["operations"]))
            ]
            for ways in itertools.product(*itertools.starmap(self.ways, steps)):
                table = self._timings(ways, horizon)
                instants = [index for index, way in enumerate(ways) if not way.length]
                for ties in itertools.permutations(instants) if len(table) else ():
                    order = [*ties, *(index for index in range(len(ways)) if index not in ties)]
                    costs = self.costs(
                        [ways[index] for index in order], table[:, order].astype(int)
                    )
                    found += [
                        (costs[row], [self._row(ways[index], table[row, index]) for index in order])
                        for row in np.argsort(costs, kind="stable")[:count]
                        if costs[row] < math.inf
                    ]
        return sorted(found, key=lambda pair: pair[0])[:count]

    def _row(self, way, span):
        row = {"job": self.names[way.job], "operation": way.step, "machine": way.machine}
        return row | {"mode": way.mode, "start": int(span[0]), "end": int(span[1])}

    def cost_of(self, rows):
        """Of rows in whole numbers, with all of a job or none of it; inf if infeasible."""
        ways, table = (
            [],
            np.array([[(row["start"], row["end"]) for row in rows]], int).reshape(1, -1, 2),
        )
        for row in rows:
            own = self.ways(self.names.index(row["job"]), row["operation"])
            ways += [w for w in own if (w.mode, w.machine) == (row.get("mode"), row["machine"])]
            if (row["start"], row["end"]) not in self.spans(ways[-1], row["end"]):
                return math.inf
        return float(self.costs(ways, table)[0])

    def costs(self, ways, table):
        """Operations of length 0 at one instant run in the order of `ways`."""
        judge = _Judge(self, ways, table)
        cost = judge.job_costs() + judge.machine_costs()
        judge.check_precedences()
        judge.check_resources()
        return np.where(judge.broken, math.inf, cost)


class _Judge:
    def __init__(self, plant, ways, table):
        self.plant, self.ways, self.start, self.end = plant, ways, table[..., 0], table[..., 1]
        self.turn = (self.start + self.end) * 10 + np.arange(len(ways))
        self.broken, self.rows = np.zeros(len(table), bool), np.arange(len(table))
        self.of_job = [
            [i for i, way in enumerate(ways) if way.job == j] for j in range(len(plant.jobs))
        ]
        self.started = ["started" in way.keys for way in ways]

    def successions(self, group):
        """(before, after, where `after` directly follows); None stands for the idle time."""
        ranks = self.turn[:, group].argsort(axis=1).argsort(axis=1)
        for place, after in enumerate(group):
            yield None, after, ranks[:, place] == 0
            yield after, None, ranks[:, place] == len(group) - 1
            for other, before in enumerate(group):
                if before != after:
                    yield before, after, ranks[:, other] + 1 == ranks[:, place]

    def job_costs(self):
        plant, terms = self.plant, self.plant.terms
        cost, makespan, worst = (np.zeros(len(self.rows)) for _ in range(3))
        self.leaves, self.next_in_job = self.end.copy(), np.full(self.end.shape, -1)
        units = sum(job.get("quantity", 1) for job in plant.jobs)
        for job, own in zip(plant.jobs, self.of_job, strict=True):
            if not own:
                self.broken |= "rejection_cost" not in job or any(
                    "started" in step for step in job["operations"]
                )
                cost += terms.get("rejection_cost", 1) * job.get("rejection_cost", 0)
                continue
            end, run = self.end[:, own].max(axis=1), self._follow_route(job, own)
            weight, quantity = job.get("weight", 1), job.get("quantity", 1)
            left = end - run * (quantity - 1) / (2 * quantity) * (
                plant.document.get("batch_completion") == "unit"
            )
            rate = terms.get("total_completion", 0) + terms.get("mean_completion", 0) / units
            cost += (
                weight
                * quantity
                * (rate * left + terms.get("total_flow_time", 0) * (left - arrival(job)))
            )
            if "due" in job:
                late, early = (
                    np.maximum(end - mean(job["due"]), 0),
                    np.maximum(job.get("due_from", mean(job["due"])) - end, 0),
                )
                cost += weight * (
                    terms.get("total_tardiness", 0) * late + terms.get("tardy_jobs", 0) * (late > 0)
                )
                cost += (
                    job.get("earliness_weight", weight) * terms.get("total_earliness", 0) * early
                )
                worst = np.maximum(worst, weight * late)
            self.broken |= end > job.get("deadline", math.inf)
            makespan = np.maximum(makespan, end)
        for index, way in enumerate(self.ways):
            if previous := way.keys.get("previous"):
                moved = (self.start[:, index] != previous["start"]) | (
                    way.machine != previous["machine"]
                )
                cost += terms.get("moved_operations", 0) * moved
        return cost + terms.get("makespan", 0) * makespan + terms.get("max_tardiness", 0) * worst

    def _follow_route(self, job, own):
        """Returns the running time of its last operation."""
        run = np.zeros(len(self.rows))
        for before, after, where in self.successions(own):
            if after is None:
                run[where] = self.ways[before].run
            elif before is not None:
                keys, wait = self.ways[after].keys, self.start[:, after] - self.end[:, before]
                keys = {} if self.started[after] else keys
                self.broken |= where & (
                    (wait < keys.get("min_wait", 0)) | (wait > keys.get("max_wait", math.inf))
                )
                self.broken |= where & (
                    job.get("route") != "any_order"
                    and self.ways[before].step > self.ways[after].step
                )
                self.leaves[where, before], self.next_in_job[where, before] = (
                    self.start[where, after],
                    after,
                )
        return run

    def _setup(self, machine, before, after):
        def family(index):
            job = None if index is None else self.plant.jobs[self.ways[index].job]
            return job and job.get("family", job["name"])

        setups = {
            (s.get("machine"), s["from"], s["to"]): mean(s["duration"])
            for s in self.plant.document.get("setups", ())
        }
        pair = family(before), family(after)
        return (
            0 if self.started[after] else setups.get((machine, *pair), setups.get((None, *pair), 0))
        )

    def machine_costs(self):
        plant, cost = self.plant, np.zeros(len(self.rows))
        first = np.zeros((len(self.rows), len(plant.jobs), len(plant.jobs)), bool)
        for name, machine in plant.machines.items():
            clock = np.append(0, np.cumsum(plant.open[name] | (not plant.pauses)))
            for before, after, where in self.successions(
                [i for i, w in enumerate(self.ways) if w.machine == name]
            ):
                if after is None:
                    continue
                free, setup = (
                    0 if before is None else self.end[:, before],
                    self._setup(name, before, after),
                )
                if before is not None and machine.get("blocking") and not self.started[after]:
                    free = np.where(
                        self.next_in_job[:, before] == after, free, self.leaves[:, before]
                    )
                if before is not None and self.ways[before].job != self.ways[after].job:
                    first[:, self.ways[before].job, self.ways[after].job] |= where
                start = self.start[:, after]
                self.broken |= where & ((start < free) | (clock[start] - clock[free] < setup))
                cost += where * setup * plant.terms.get("total_setup", 0)
        if plant.document.get("permutation"):
            orders = (np.array(order) for order in itertools.permutations(range(len(plant.jobs))))
            self.broken |= np.all(
                [(first & (o[:, None] > o)).any(axis=(1, 2)) for o in orders], axis=0
            )
        return cost

    def _event(self, place, side):
        """Its times, and whether it lies in the past; None if its job is left out."""
        job, step = (place, None) if isinstance(place, str) else place
        own = [
            i for i in self.of_job[self.plant.names.index(job)] if step in (None, self.ways[i].step)
        ]
        begun = [self.started[index] for index in own]
        if not own:
            return None
        return (
            (self.end[:, own].max(axis=1), all(begun))
            if side == "end"
            else (self.start[:, own].min(axis=1), any(begun))
        )

    def check_precedences(self):
        for rule in self.plant.document.get("precedences", ()):
            sides = rule.get("kind", "end_start").split("_")
            before, after = (
                self._event(rule["before"], sides[0]),
                self._event(rule["after"], sides[1]),
            )
            self.broken |= bool(after and not before)
            if before and after and not after[1]:
                lag = after[0] - before[0]
                self.broken |= (lag < rule.get("min_lag", 0)) | (
                    lag > rule.get("max_lag", math.inf)
                )

    def check_resources(self):
        plant, ticks = self.plant, np.arange(self.end.max(initial=0))
        for name, levels in plant.levels.items():
            users = [index for index, way in enumerate(self.ways) if name in way.needs]
            if "stock" in plant.resources.get(name, ()):
                over = (
                    sum(self.ways[i].needs[name] for i in users)
                    > plant.resources[name]["stock"] + 1e-9
                )
                self.broken |= over and not all(self.started[index] for index in users)
                continue
            held, planned = (
                np.zeros((len(self.rows), len(ticks))),
                np.zeros((len(self.rows), len(ticks)), bool),
            )
            strict = name == "shifts" and not plant.pauses
            for index in users:
                holds = (self.start[:, index, None] <= ticks) & (ticks < self.end[:, index, None])
                held += holds * self.ways[index].needs[name]
                planned |= holds & (strict or not self.started[index])
            room = (
                levels if strict else np.where(levels > 0, levels, self._while_closed(name, levels))
            )
            self.broken |= ((held > room[: len(ticks)] + 1e-9) & planned).any(axis=1)

    def _while_closed(self, name, levels):
        """Paused work keeps its units: all that there ever are, or in a stop all that are due."""
        holder = {
            key: value
            for key, value in self.plant.resources.get(name, {}).items()
            if key not in ("down", "available")
        }
        due = self.plant._levels(holder) if holder else levels
        return np.where(due > 0, due, due.max())
