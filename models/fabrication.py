"""A week in a fabrication shop: plan it, promise dates, and plan again when the saw runs late."""

import click

import cpsched

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri"]
DAY = 24 * 60
# The order, its material, its weight, its due day (Monday is 1), and the minutes at each step.
ORDERS = [
    ("Gate", "steel", 2, 2, (120, 200, 300, 90)),
    ("Stairs", "steel", 1, 3, (180, 260, 420, 150)),
    ("Railing", "stainless", 3, 1, (90, 150, 240, 60)),
    ("Canopy", "alloy", 1, 4, (150, 300, 480, 180)),
    ("Hopper", "stainless", 2, 2, (60, 240, 360, 120)),
    ("Ramp", "alloy", 1, 2, (100, 120, 200, 80)),
]


def shop(uncertain: bool) -> cpsched.Problem:
    def about(minutes: float) -> float | cpsched.Triangular:
        """An estimate is seldom beaten by much, and often overrun."""
        time = cpsched.Triangular(0.8 * minutes, minutes, 1.5 * minutes)
        return time if uncertain else time.mean

    model = cpsched.Model("A week", start="2027-03-01T00:00", time_unit="minutes", breaks="pause")
    days = model.add_timetable("Days", [{"days": WEEKDAYS, "from": "07:00", "to": "15:30"}])
    long = model.add_timetable("Long", [{"days": WEEKDAYS, "from": "06:00", "to": "22:00"}])
    model.add_machine("Saw", timetable=days)
    model.add_machine("Laser", timetable=long, down=[(DAY + 360, DAY + 600)])  # Tuesday's service
    bays = [model.add_machine(f"Bay {number}", timetable=days) for number in (1, 2)]
    model.add_machine("Booth", timetable=long)
    model.add_resource("Fitters", 3, timetable=days)
    for name, material, weight, day, (saw, cut, weld, paint) in ORDERS:
        model.add_job(f"{name} bars").add_operation(about(saw), "Saw")
        model.add_job(f"{name} plates", family=material).add_operation(about(cut), "Laser")
        order = model.add_job(name, due=(day - 1) * DAY + 930, weight=weight)
        crews = [(bay, fitters, share) for bay in bays for fitters, share in ((1, 1.0), (2, 0.6))]
        order.add_operation(
            modes=[
                {"machine": bay, "duration": about(share * weld), "needs": {"Fitters": fitters}}
                for bay, fitters, share in crews
            ]
        )
        order.add_operation(about(paint), "Booth", min_wait=45)  # the welds cool
        for part in ("bars", "plates"):
            model.add_precedence(f"{name} {part}", name)
    materials = {order[1] for order in ORDERS}
    for before in sorted(materials):
        for after in sorted(materials - {before}):
            model.add_setup(before, after, 40, "Laser")
    model.minimize(expected_tardiness=1)
    return model.build()


@click.command(help=__doc__)
@click.option("--full", is_flag=True, help="10 s of work for each plan, in place of 1.")
def main(full: bool) -> None:
    week, effort = shop(uncertain=True), {"work_limit": 10 if full else 1}
    on_means = cpsched.solve(shop(uncertain=False), **effort)
    print(f"On mean times the weighted minutes late are {on_means.objective:.0f}")
    truly = cpsched.evaluate(week, on_means).objective
    print(f"That plan, with overruns that fall into nights: {truly:.0f}")
    plan = cpsched.solve(week, **effort)
    print(f"A plan made for the overruns: {plan.objective:.0f}")
    promises = cpsched.quote(week, plan, 0.9).jobs.dropna(subset="due")
    print(promises[["name", "due_date", "promise_date"]].to_string(index=False))

    first = {row.machine: row for row in reversed(plan.entries)}
    progress = [{"job": first["Saw"].job, "start": 660}, {"job": first["Laser"].job, "start": 480}]
    later = cpsched.replan(week, plan, "2027-03-01T11:15", progress=progress, **effort)
    print(f"Planned again on Monday at 11:15, after a late start: {later.objective:.0f}")


if __name__ == "__main__":
    main()
