"""Times of a few values each, so that every outcome of every plan can be counted."""

import contextlib
import itertools
import json
import math
import random
import time
import traceback

import numpy as np

import cpsched
from cpsched.bounds.envelopes.search import EnvelopeSearch
from cpsched.checker.witness import recompute
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.runtime.clock import Clock
from cpsched.solving.first_plans import construct
from cpsched.solving.registry import ENVELOPES
from soak.checking import WORKERS, Run
from soak.forging import forged_bound

_SUMS = ("expected_tardy_jobs", "expected_tardiness", "expected_total_completion")
_OTHERS = ("expected_makespan", "cvar_makespan", "cvar_total_tardiness")


def draw(seed, kind=None):
    rng = random.Random(seed)
    kind = kind or rng.choice(("parallel", "parallel", "parallel", "releases", "shop", "shared"))
    machines = [f"M{m}" for m in range(2 if kind == "shop" else rng.choice((1, 2, 2, 3)))]
    unit, alike = rng.choice((1, 1, 1 / 3, 60, 0.37)), rng.random() < 0.6

    def law():
        values = rng.choices((0, 1, 1, 2, 3, 4, 9), k=rng.choice((1, 2, 2, 3)))
        return {"dist": "empirical", "values": [value * unit for value in values]}

    def route():
        if kind == "shop":
            return [{"durations": {m: law()}} for m in rng.sample(machines, 2)]
        usable = machines if alike else rng.sample(machines, min(len(machines), 2))
        common = law()
        return [{"durations": {m: common if alike else law() for m in usable}}]

    jobs = [
        {"name": f"J{j}", "operations": route(), "due": rng.randint(1, 9) * unit}
        | {"weight": rng.choice((1, 1, 2, 0.5, 0))}
        | {"release": rng.randint(0, 3) * unit * (kind in ("releases", "shop"))}
        for j in range(3 if kind == "shop" else rng.randint(3, 7 - len(machines) - (not alike)))
    ]
    terms = rng.sample(_SUMS + _OTHERS * (kind in ("shop", "shared")), rng.choice((1, 1, 2)))
    document = {"machines": [{"name": m} for m in machines], "jobs": jobs, "risk_level": 0.8}
    if kind == "shared":
        document["factors"] = [{"name": "F", "dist": "empirical", "values": [0.5, 1, 2]}]
        for job in jobs[:2]:
            job["factor"] = "F"
    return document | {"objective": {term: rng.choice((1, 1, 3)) for term in terms}}


class Outcomes:
    """The oracle, with nothing of cpsched. A plan lists (job, step, machine) in running order."""

    def __init__(self, document):
        self.document, self.jobs = document, document["jobs"]

    def value(self, plan):
        laws = [self.jobs[j]["operations"][k]["durations"][m]["values"] for j, k, m in plan]
        shared = self.document.get("factors", [{"values": [1]}])[0]["values"]
        *draws, factor = (axis.ravel() for axis in np.meshgrid(*laws, shared))
        ends, free = [job["release"] + 0 * factor for job in self.jobs], {}
        for (j, _, machine), length in zip(plan, draws, strict=True):
            start = np.maximum(ends[j], free.get(machine, 0))
            ends[j] = free[machine] = start + length * (factor if "factor" in self.jobs[j] else 1)
        ends, weights = np.array(ends), np.array([job["weight"] for job in self.jobs])
        late = (ends.T - [job["due"] for job in self.jobs]).T
        outcomes = {"tardy_jobs": weights @ (late > 1e-9), "makespan": ends.max(axis=0)}
        outcomes["tardiness"] = outcomes["total_tardiness"] = weights @ late.clip(0)
        outcomes["total_completion"], total = weights @ ends, 0.0
        for term, weight in self.document["objective"].items():
            form, measure = term.split("_", 1)
            tail = len(factor) * (1 if form == "expected" else 1 - self.document["risk_level"])
            shares = np.clip(tail - np.arange(len(factor)), 0, 1) / tail
            total += weight * shares @ np.sort(outcomes[measure])[::-1]
        return total

    def plans(self):
        turns = [j for j, job in enumerate(self.jobs) for _ in job["operations"]]
        seen = set()
        for order in set(itertools.permutations(turns)):
            steps = [(j, order[:place].count(j)) for place, j in enumerate(order)]
            for machines in itertools.product(
                *(self.jobs[j]["operations"][k]["durations"] for j, k in steps)
            ):
                plan = [(*step, m) for step, m in zip(steps, machines, strict=True)]
                if (key := tuple(sorted(plan, key=lambda row: row[2]))) not in seen:
                    seen.add(key)
                    yield plan

    def optimum(self):
        return min(map(self.value, self.plans()))

    def value_of(self, result):
        rows = sorted(result.entries, key=lambda entry: entry.start + entry.end)
        return self.value([(int(row.job[1:]), row.operation, row.machine) for row in rows])


def portfolio(problem, oracle, best, seed):
    result = cpsched.solve(problem, time_limit=0.4, workers=WORKERS[seed % 3], seed=seed)
    faults = [*cpsched.verify(problem, json.loads(json.dumps(result.to_dict()))).failures]
    truth, judged = oracle.value_of(result), result.evaluation
    if abs(truth - result.objective) > 3 * judged["half_width"] + judged.get("error", 0) + 1e-6:
        faults.append(f"the value is {truth!r}, not {result.objective!r}")
    if result.status == "optimal" and truth > best * 1.0002 + 1e-5:
        faults.append(f"{truth!r} is called optimal")
    return max(result.lower_bound, *(row["lower_bound"] or 0 for row in result.history), 0), faults


def envelopes(problem, oracle, best, seed):
    """The board hears of no plan as cheap as the optimum, so nothing caps a bound that is wrong."""
    costs, clock = Costs(Shop(problem)), Clock(0.05, by_work=True)
    dear = 2 * costs.shop.in_own_unit(best) + 1
    incumbent = Incumbent(costs, lambda _: dear, clock, 0, has_step=False)
    construct(incumbent, Clock(math.inf))
    with contextlib.suppress(ValueError):  # no grid fits
        EnvelopeSearch(incumbent).run(clock)
    bound, proof = incumbent.certificate()
    proven = recompute(problem, json.loads(json.dumps(proof["witness"])), bound)
    short = proven < bound - 1e-6 * (1 + bound)
    proven = max(proven, forged_bound(problem, proof["witness"], random.Random(seed), 4))
    return max(bound, proven), [f"the witness proves {proven!r}, not {bound!r}"] * short


def check(seed, only=None, every=False):
    document = draw(seed)
    problem, oracle, runs = cpsched.read(document), Outcomes(document), []
    best, chosen = oracle.optimum(), [portfolio]
    if problem.random_times and not ENVELOPES.refusal(Costs(Shop(problem))):
        chosen = [portfolio, envelopes] if every or only else [(portfolio, envelopes)[seed % 2]]
    for method in (method for method in chosen if only in (None, method.__name__)):
        began = time.process_time()
        try:
            bound, faults = method(problem, oracle, best, seed)
        except Exception:
            bound, faults = 0.0, [traceback.format_exc()]
        faults += [f"the bound {bound!r} is above {best!r}"] * bool(
            bound > best * (1 + 1e-8) + 1e-7
        )
        figures = bool(bound >= best * 0.9998 - 1e-5), time.process_time() - began, tuple(faults)
        runs.append(Run(seed, f"laws: {method.__name__}", WORKERS[seed % 3], *figures))
    return runs
