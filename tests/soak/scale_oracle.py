"""Every order of a few operations, each as early as it can be, on weeks that repeat for ever.

Times are whole hours from a Monday's midnight, of any size. It imports nothing from cpsched.
"""

import itertools
import math

WEEK = 168
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
ALWAYS = frozenset(range(WEEK))


def open_hours(timetable):
    return frozenset(
        24 * DAYS.index(day) + hour
        for entry in timetable["week"]
        for day in entry["days"]
        for hour in range(int(entry["from"][:2]), int(entry["to"][:2]))
    )


def earliest_end(hours, ready, length, pauses):
    if hours == ALWAYS:
        return ready + length
    if not hours or (not pauses and length > WEEK):
        return math.inf
    if pauses:
        weeks, rest = divmod(length - 1, len(hours))
        worked = [time for time in range(ready, ready + WEEK) if time % WEEK in hours]
        return worked[rest] + 1 + weeks * WEEK
    starts = range(ready, ready + WEEK)
    fitting = (s for s in starts if all(time % WEEK in hours for time in range(s, s + length)))
    return next(fitting, math.inf) + length


class Shop:
    """`lags` are (job before, job after, least lag), and bind the later job if it is accepted."""

    def __init__(self, document, lags=()):
        self.document, self.lags = document, lags
        tables = {own["name"]: open_hours(own) for own in document.get("timetables", ())}
        holders = (*document["machines"], *document.get("resources", ()))
        self.hours = {own["name"]: tables.get(own.get("timetable"), ALWAYS) for own in holders}

    def completions(self):
        """By accepted job, for every choice of jobs, machines and orders."""
        jobs = self.document["jobs"]
        for chosen in itertools.product(*(range(1 - ("rejection_cost" in j), 2) for j in jobs)):
            left = {job["name"]: 0 for job in itertools.compress(jobs, chosen)}
            yield from self._extend(left, {}, {}, {})

    def _extend(self, left, ready, free, ends):
        if not left:
            yield ends
        for job in (job for job in self.document["jobs"] if job["name"] in left):
            name = job["name"]
            step, is_last = job["operations"][left[name]], left[name] + 1 == len(job["operations"])
            waits = [ends.get(a, math.inf) + lag for a, b, lag in self.lags if b == name]
            time = max([job["release"], ready.get(name, 0) + step.get("min_wait", 0), *waits])
            for machine in step["machines"] * (time < math.inf):
                held = [machine, *step.get("needs", ())]
                hours = frozenset.intersection(*(self.hours[own] for own in held))
                start = max(time, *(free.get(own, 0) for own in held))
                end = earliest_end(hours, start, step["duration"], self.document["breaks"] != "fit")
                if end < math.inf and end <= job.get("deadline", math.inf):
                    rest = {k: v + (k == name) for k, v in left.items() if k != name or not is_last}
                    done = ends | ({name: end} if is_last else {})
                    yield from self._extend(
                        rest, ready | {name: end}, free | dict.fromkeys(held, end), done
                    )

    def cost(self, ends):
        jobs = [(job, ends[job["name"]]) for job in self.document["jobs"] if job["name"] in ends]
        terms = {
            "makespan": max(ends.values(), default=0),
            "total_completion": sum(job["weight"] * end for job, end in jobs),
            "total_tardiness": sum(job["weight"] * max(end - job["due"], 0) for job, end in jobs),
            "tardy_jobs": sum(job["weight"] * (end > job["due"]) for job, end in jobs),
        }
        left_out = (job for job in self.document["jobs"] if job["name"] not in ends)
        return sum(job["rejection_cost"] for job in left_out) + sum(
            weight * terms[term] for term, weight in self.document["objective"].items()
        )

    def optimum(self):
        return min(map(self.cost, self.completions()), default=math.inf)
