"""A fabrication shop: parts are cut and machined, welded into orders by fitters, and painted."""

import math

import numpy as np

from cpsched.problem import fields, limits
from cpsched.problem.builder import Model
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Distribution, Lognormal

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri"]
_HOURS = {"Days": (("07:00", "12:00"), ("12:30", "15:30")), "Two shifts": (("06:00", "22:00"),)}
# Each kind of machine: how many there are in a shop of ten, and their timetable.
_CENTRES = {"Saw": (1, "Days"), "Laser": (1, "Two shifts"), "Mill": (2, "Two shifts")}
_CENTRES |= {"Lathe": (2, "Days"), "Weld": (3, "Days"), "Paint": (1, "Two shifts")}
_MINUTES = {"Saw": (40, 160), "Lathe": (180, 480), "Laser": (90, 270), "Mill": (120, 420)}
_MINUTES |= {"Weld": (240, 600), "Paint": (90, 240)}
_MATERIALS = ("steel", "alloy", "stainless")
_ORDERS_A_DAY = 2.6  # in a shop of ten machines
_DAY = 1440


def plant(rng: np.random.Generator, jobs: int = 12, machines: int = 10, cv: float = 0.0) -> Problem:
    """`jobs` counts orders, each with two parts. Every kind of machine is there at least once."""
    limits.check_count(3 * jobs, limits.JOBS, "jobs (an order is three)")
    model = Model(start="2027-03-01T00:00", time_unit="minutes", breaks="pause")
    cv = fields.number(cv, "cv")
    for name, spans in _HOURS.items():
        model.add_timetable(name, [{"days": _WEEKDAYS, "from": a, "to": b} for a, b in spans])
    centres = {
        kind: [
            model.add_machine(f"{kind} {k + 1}", timetable=hours)
            for k in range(max(round(share * machines / 10), 1))
        ]
        for kind, (share, hours) in _CENTRES.items()
    }
    model.add_resource("Fitters", max(len(centres["Weld"]), 2), timetable="Days")

    def minutes(kind: str) -> float | Distribution:
        mean = 10 * int(rng.integers(_MINUTES[kind][0] // 10, _MINUTES[kind][1] // 10 + 1))
        return Lognormal(mean, round(cv * mean, 6)) if cv else mean

    working_days = 1 + math.ceil(jobs / _ORDERS_A_DAY * 10 / machines)
    materials = [_MATERIALS[k] for k in rng.integers(len(_MATERIALS), size=jobs)]
    for number, material in enumerate(materials, 1):
        week, day = divmod(int(rng.integers(min(2, working_days - 1), working_days)), 5)
        due = (7 * week + day) * _DAY + 930  # at the end of a day shift
        order = model.add_job(
            f"Order {number}", due=due, weight=int(rng.integers(1, 4)), family=material
        )
        order.add_operation(
            minutes("Weld"), centres["Weld"], needs={"Fitters": 1 + int(rng.random() < 0.25)}
        )
        order.add_operation(minutes("Paint"), centres["Paint"], min_wait=60)
        for name, route in (("Shaft", ("Saw", "Lathe")), ("Plate", ("Laser", "Mill"))):
            part = model.add_job(f"{name} {number}", family=material)
            for kind in route:
                part.add_operation(minutes(kind), centres[kind])
            model.add_precedence(f"{name} {number}", f"Order {number}")
    for laser in centres["Laser"]:
        for before, after in (
            (a, b) for a in _MATERIALS for b in _MATERIALS if a != b and {a, b} <= set(materials)
        ):
            model.add_setup(before, after, 40, laser)
    model.minimize(**{"expected_tardiness" if cv else "total_tardiness": 1})
    return model.build()
