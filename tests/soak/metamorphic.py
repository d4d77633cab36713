"""Shops of 8 to 40 jobs, checked with no oracle. Changes that keep the optimum must keep it
between every run's bound and every other run's value."""

import copy
import json
import math
import random
import time
import traceback

import cpsched
from soak.checking import Run
from soak.plant_cases import in_unit

_RULES = ("choice", "releases", "setups", "crew", "precedences", "waits", "stops", "timetable")
_RULES += ("optional", "blocking", "random due dates", "zeros", "long job")
_TERMS = ("makespan", "total_tardiness", "total_flow_time", "tardy_jobs", "max_tardiness")


def draw(seed):
    rng = random.Random(seed)
    has, count = set(rng.sample(_RULES, rng.choice((0, 1, 1, 2, 4)))), rng.randint(8, 40)
    names = [f"M{number}" for number in range(rng.randint(1, 4))]
    steps, is_line = rng.randint(1, len(names)), rng.random() < 0.4
    span = 6 * count * steps // len(names)

    def step(number, machine):
        own = {"duration": rng.randint(0 if "zeros" in has else 1, 9), "machines": [machine]}
        own |= {"machines": names} if "choice" in has and rng.random() < 0.7 else {}
        own |= {"needs": {"Crew": 1}} if "crew" in has and rng.random() < 0.5 else {}
        return own | ({"min_wait": rng.randint(0, 4)} if "waits" in has and number else {})

    def job(number):
        route = names[:steps] if is_line else rng.sample(names, steps)
        own = {"name": f"J{number}", "operations": [step(*pair) for pair in enumerate(route)]}
        own |= {"release": rng.randint(0, span // 2) * ("releases" in has)}
        own |= {"due": own["release"] + rng.randint(5, span), "weight": rng.choice((1, 1, 2, 5))}
        own |= {"family": rng.choice("abc") if number > 2 else "abc"[number]}
        return own | ({"rejection_cost": 30} if "optional" in has and number % 5 == 4 else {})

    jobs, machines = [job(number) for number in range(count)], [{"name": name} for name in names]
    document = {"machines": machines, "jobs": jobs, "objective": {rng.choice(_TERMS): 1}}
    document["resources"] = [{"name": "Crew", "capacity": 2}] * ("crew" in has)
    document["setups"] = [
        {"from": a, "to": b, "duration": rng.randint(1, 5)}
        for a in "abc" * ("setups" in has)
        for b in "abc"
        if a != b
    ]
    document["precedences"] = [
        {"before": f"J{number}", "after": f"J{number + 1}"}
        for number in range(0, count - 1, 5)
        if "precedences" in has
    ]
    machines[0] |= {"blocking": True} if "blocking" in has else {}
    machines[-1] |= {"down": [[span // 3, span // 3 + 7]]} if "stops" in has else {}
    if "long job" in has and "timetable" not in has:
        jobs[-1]["operations"][0]["duration"] = 10**5
    if "timetable" in has:
        week = [{"days": ["Mon", "Tue", "Wed", "Thu", "Fri"], "from": "06:00", "to": "18:00"}]
        document |= {"calendar": {"start": "2027-03-01T00:00", "unit": "hours"}}
        document |= {"timetables": [{"name": "Days", "week": week}]}
        document["breaks"], machines[0]["timetable"] = rng.choice(("fit", "pause")), "Days"
    if "random due dates" in has:
        document["objective"] = {rng.choice(("expected_tardiness", "expected_tardy_jobs")): 1}
        for own in jobs:
            own["due"] = {"dist": "normal", "mean": own["due"], "sd": 3}
    return document


# Each change takes a copy of the document, the first run's result and a generator. It returns the
# new problem, that result's schedule in its terms, and more arguments for `solve`.


def _rows(result, **changes):
    return [
        row | {key: change(row[key]) for key, change in changes.items()}
        for row in result.to_dict()["schedule"]
    ]


def renamed(document, result, rng):
    def name(old):
        return f"{-int(old[1:]) % 7} {old[::-1]}"

    text = json.dumps(document)
    for own in (*document["jobs"], *document["machines"]):
        text = text.replace(f'"{own["name"]}"', f'"{name(own["name"])}"')
    return json.loads(text), _rows(result, job=name, machine=name), {}


def reordered(document, result, rng):
    for key in ("jobs", "machines", "setups", "precedences"):
        rng.shuffle(document[key])
    return document, _rows(result), {}


def scaled(document, result, rng):
    unit = 60 if "calendar" in document else rng.choice((60, 1 / 3, 1e-3, 1e4))
    changed = in_unit(document, unit)
    if "expected_tardy_jobs" in document["objective"]:
        changed["objective"] = document["objective"]
    return changed, _rows(result, start=lambda t: t * unit, end=lambda t: t * unit), {}


def shifted(document, result, rng):
    """By whole weeks. A makespan would grow with it, and stays where it is."""
    by = 168 * rng.choice((1, 60) if "calendar" in document else (1, 10**7))
    by *= "makespan" not in document["objective"]
    for job in document["jobs"]:
        due = job["due"]
        job["due"] = due | {"mean": due["mean"] + by} if isinstance(due, dict) else due + by
        job["release"] += by
    for machine in (machine for machine in document["machines"] if "down" in machine):
        machine["down"] = [[time + by for time in span] for span in machine["down"]]
    return document, _rows(result, start=lambda t: t + by, end=lambda t: t + by), {}


def _two_in_turn(result, rng):
    """Two rows of different jobs, of which the first ends before the second starts."""
    pairs = [(a, b) for a in result.entries for b in result.entries if a.job != b.job]
    return rng.choice([(a, b) for a, b in pairs if a.end < b.start] or [(None, None)])


def with_rule(document, result, rng):
    """One that the first plan keeps."""
    jobs, (a, b) = {job["name"]: job for job in document["jobs"]}, _two_in_turn(result, rng)
    last = max((entry.end for entry in result.entries), default=0)
    rule = rng.choice(("holiday", "deadline", "tool", "lag", "window") if a else ("holiday",))
    if rule == "holiday":
        for machine in document["machines"]:
            machine["down"] = [*machine.get("down", ()), [last + 1000, last + 1024]]
    elif rule == "deadline":
        jobs[a.job]["deadline"] = max(e.end for e in result.entries if e.job == a.job)
    elif rule == "tool":
        document["resources"].append({"name": "Tool", "capacity": 1})
        for entry in (a, b):
            jobs[entry.job]["operations"][entry.operation].setdefault("needs", {})["Tool"] = 1
    elif rule == "lag" and not document["precedences"]:
        link = {"before": [a.job, a.operation], "after": [b.job, b.operation]}
        document["precedences"].append(link | {"max_lag": b.start - a.end})
    elif "timetable" not in (machine := document["machines"][-1]):
        machine["available"] = [[0, last + 1]]
    return document, _rows(result), {}


def with_constraint(document, result, rng):
    def keep(cp):
        cp.model.add(cp.start(b.job, b.operation) >= cp.end(a.job, a.operation))

    a, b = _two_in_turn(result, rng)
    return document, _rows(result), {"constraints": [keep] if a else []}


def replanned(document, result, rng):
    """Part of the way through the first plan, with all as it was planned."""
    starts = [entry.start for entry in result.entries] or [0]
    return document, None, {"previous": result, "now": rng.choice(starts) + rng.choice((0, 0.5))}


_EQUAL = (renamed, reordered, scaled, shifted)
_RESTRICTED = (with_rule, with_rule, with_constraint, replanned)


def _faults(seed, change):
    rng, document = random.Random(-seed), draw(seed)
    settings = {"work_limit": 0.1, "seed": seed}
    first = cpsched.solve(document, **settings)
    yield from cpsched.verify(document, first).failures
    if not first.has_schedule:
        yield f"the status is {first.status}, though no limit is hard"
        return
    changed, rows, more = change(copy.deepcopy(document), first, rng)
    run = cpsched.replan if "now" in more else cpsched.solve
    second = run(changed, **settings | more | {"seed": seed + 1})
    noise = 1e-6 * (1 + first.objective) + 1e-3 * (change is shifted)
    if second.status != "unknown":
        yield from cpsched.verify(changed, second).failures
    if rows and abs((cpsched.evaluate(changed, rows).objective or 0) - first.objective) > noise:
        yield f"the first plan no longer costs {first.objective}"
    for bounded, valued in ((first, second), (second, first)):
        bound = math.inf if bounded.lower_bound is None else bounded.lower_bound
        if valued.has_schedule and bound > valued.objective + noise:
            yield f"a bound of {bound!r} is above a value of {valued.objective!r}"


def check(seed, only=None):
    changes = [own for own in (*_EQUAL, *_RESTRICTED) if only in (None, own.__name__)]
    change, began = random.Random(seed / 2).choice(changes), time.process_time()
    try:
        faults = tuple(_faults(seed, change))
    except Exception:
        faults = (traceback.format_exc(),)
    return [Run(seed, change.__name__, 1, False, time.process_time() - began, faults)]
