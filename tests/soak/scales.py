"""Problems whose scales differ widely, through the public calls alone.

They have long jobs in short hours, timetables that barely meet, a coarse grid beside tight dates,
deadlines that few orders keep, optional jobs, and lags as users' constraints.
"""

import json
import math
import random
from functools import partial

import cpsched
from soak.checking import WORKERS, checked_run
from soak.forging import forged_bound
from soak.scale_oracle import DAYS, Shop

_TERMS = ("makespan", "total_completion", "total_tardiness", "total_tardiness", "tardy_jobs")


def _timetable(rng, name):
    days = rng.choice((DAYS[:5], DAYS[:5], DAYS[4:], DAYS[4:5], DAYS, DAYS[:1]))
    opens, closes = rng.choice(((8, 16), (8, 16), (15, 23), (15, 16), (6, 22), (0, 24)))
    week = [{"days": list(days), "from": f"{opens:02}:00", "to": f"{closes:02}:00"}]
    return {"name": name, "week": week}


def _draft(rng):
    timed, breaks = rng.random() < 0.65, rng.choice(("pause", "pause", "fit"))
    long = rng.choice((40, 200, 700) if timed else (10**3, 10**5, 10**7, 10**9))
    lengths = (1, 1, 1, 2, 8) if timed and breaks == "fit" else (1, 2, 3, 3, long, long + 1)
    far = rng.choice((100, 2400, 9000)) if timed else long
    machines, crew = ["M0", "M1"][: rng.choice((1, 2, 2))], rng.random() < 0.5

    def step(number):
        own = {"duration": rng.choice(lengths), "machines": rng.sample(machines, 1)}
        own |= {"machines": machines} if rng.random() < 0.15 else {}
        own |= {"needs": {"Crew": 1}} if crew and rng.random() < 0.7 else {}
        return own | ({"min_wait": far} if number and rng.random() < 0.3 else {})

    jobs = [
        {"name": f"J{number}", "operations": [step(k) for k in range(count)]}
        | {"release": rng.choice((0, 0, 0, 2, far)), "weight": rng.choice((1, 1, 3, 1000))}
        | ({"rejection_cost": rng.choice((100, 10**6))} if number and rng.random() < 0.3 else {})
        for number, count in enumerate(rng.choice(((1,), (1, 1), (2, 1), (1, 1, 1, 1), (2, 2, 1))))
    ]
    document = {"machines": [{"name": name} for name in machines], "jobs": jobs}
    document["resources"] = [{"name": "Crew", "capacity": 1}] * crew
    if timed:
        document["calendar"] = {"start": "2027-03-01T00:00", "unit": "hours"}
        document["timetables"] = [_timetable(rng, name) for name in "AB"]
        for holder in (*document["machines"], *document["resources"]):
            holder |= {"timetable": rng.choice("AB")} if rng.random() < 0.8 else {}
    lags = [("J0", jobs[-1]["name"], rng.choice((0, far)))] * (len(jobs) > 1 and rng.random() < 0.4)
    return document | {"breaks": breaks if timed else "fit"}, lags


def draw(seed):
    """Dates lie at or next to the ends of some schedule, so that ties and near misses abound."""
    rng = random.Random(seed)
    document, lags = _draft(rng)
    ends = rng.choice([*Shop(document, lags).completions()] or [{}])
    is_tight = rng.random() < 0.35
    for job in document["jobs"]:
        end = ends.get(job["name"], 50)
        job["due"] = rng.choice((end, end, end - 1, 3, 10 * end))
        job |= {"deadline": end - (rng.random() < 0.1)} if is_tight else {}
    return document | {"objective": dict.fromkeys(rng.sample(_TERMS, rng.randint(1, 2)), 1)}, lags


def _keep_lag(before, after, lag, cp):
    rule = cp.model.add(cp.start(after) >= cp.end(before) + cp.ticks(lag))
    rule.only_enforce_if(cp.accepts(after))


def _solve(document, lags, seed, best):
    rng, constraints = random.Random(-seed), []
    if lags and rng.random() < 0.5:
        constraints = [partial(_keep_lag, *lag) for lag in lags]
    else:
        document = document | {
            "precedences": [{"before": a, "after": b, "min_lag": lag} for a, b, lag in lags]
        }
    settings = {"seed": seed, "workers": WORKERS[seed % 3], "constraints": constraints}
    settings |= {"engine": rng.choice(("auto", "auto", "cpsat")), "time_limit": 1}
    try:
        result = cpsched.solve(problem := cpsched.read(document), **settings)
    except cpsched.InputError as error:
        return 0.0, math.inf, [str(error)] * (best < math.inf and "rounding" not in str(error))
    stored = json.loads(json.dumps(result.to_dict()))
    faults = () if result.status == "unknown" else cpsched.verify(problem, stored).failures
    bound, value = (math.inf if x is None else x for x in (result.lower_bound, result.objective))
    return max(bound, forged_bound(problem, stored["proof"]["witness"], rng, 4)), value, faults


def check(seed, only=None):
    document, lags = draw(seed)
    best = Shop(document, lags).optimum()
    run = partial(_solve, document, lags, seed, best)
    return [checked_run(seed, "scales", WORKERS[seed % 3], best, run)]
