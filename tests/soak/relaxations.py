"""Plants with random times. A plan, timed again in a relaxation, must cost no more there.

Both are simulated on the same random numbers, so the check needs no oracle.
"""

import math
import random
import time
import traceback

import cpsched
from cpsched.evaluation.evaluator import evaluate
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.instance.timing import retimed
from cpsched.presolve.relaxations import RELAXATIONS, Relaxation
from cpsched.search.dispatching.passes import dispatch
from cpsched.search.dispatching.rules import RULES
from soak import plant_cases
from soak.checking import Run


def _with_random_times(document, rng):
    for step in (step for job in document["jobs"] for step in job["operations"]):
        for way in step.get("modes", [step]):
            if (mean := way["duration"]) and rng.random() < 0.7:
                laws = (
                    {"dist": "uniform", "low": 0, "high": 2 * mean},
                    {"dist": "normal", "mean": mean, "sd": mean / 6},
                )
                way["duration"] = rng.choice(laws)
    form = rng.choice(("expected_", "expected_", "cvar_"))
    terms = document["objective"].items()
    objective = {form * (n[:3] in ("mak", "tot", "tar", "max")) + n: w for n, w in terms}
    return document | {"objective": objective}


def _faults(seed):
    rng = random.Random(-seed)
    costs = Costs(Shop(cpsched.read(_with_random_times(plant_cases.draw(seed)[0], rng))))
    shop, plan = costs.shop, dispatch(costs, rng.choice(list(RULES.values())))
    true = plan and evaluate(shop.problem, shop.rows(plan), samples=1, with_jobs=False)
    for _ in range(4 if true and true.feasible and shop.accepted(plan).all() else 0):
        names = [
            n
            for n in RELAXATIONS
            if rng.random() < (0.8 if n in ("precedences", "resources") else 0.4)
        ]
        if relaxation := Relaxation.of(costs, names):
            own = relaxation.costs.shop
            if not (timed := retimed(own, plan, plan.start * costs.may_wait)):
                continue  # the decoder does not find every timing
            judged = evaluate(own.problem, own.rows(timed), samples=1, with_jobs=False)
            value = relaxation.lift(judged.objective if judged.feasible else math.inf)
            noise = 2 * (true.half_width + judged.half_width) + 1e-3 * true.objective + 1e-6
            if value > true.objective + noise:
                yield f"without {names} a plan costs {value}, and with them {true.objective}"


def check(seed, only=None):
    began = time.process_time()
    try:
        faults = tuple(_faults(seed))
    except Exception:
        faults = (traceback.format_exc(),)
    return [Run(seed, "random relaxations", 1, False, time.process_time() - began, faults)]
