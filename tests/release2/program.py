"""A program written against the second release. It must keep running unchanged.

The stored files beside it were made by that release. Give it a folder to write to, and data/.
"""

import sys
from pathlib import Path

import cpsched

out, data = map(Path, sys.argv[1:])
model = cpsched.Model(start="2027-03-01T00:00", time_unit="hours", breaks="pause")
model.add_timetable("Days", [{"days": ["Mon", "Tue", "Wed"], "from": "07:00", "to": "15:00"}])
saw, bench = (model.add_machine(name, timetable="Days") for name in ("Saw", "Bench"))
model.add_resource("Fitters", 2)
model.add_job("Legs", due=12).add_operation(3, saw)
model.add_job("Top", due=12).add_operation(4, saw, needs={"Fitters": 1})
model.add_job("Table", due=30).add_operation(2, bench).add_operation(1, bench, min_wait=5)
model.add_job("Extra", due=9, rejection_cost=3).add_operation(6, saw)
model.add_precedence("Legs", "Table")
model.add_precedence("Top", "Table")
model.minimize(total_tardiness=1)
problem, improved = model.build(), []

result = cpsched.solve(problem, time_limit=20, workers=1, seed=1, on_improvement=improved.append)
assert (result.status, result.objective, result.rejected) == ("optimal", 13, ("Extra",))
assert {"job", "operation", "machine", "start", "end"} <= set(result.schedule.columns)
for name in ("plan.json", "plan.csv", "plan.xlsx", "plan.html"):
    cpsched.write(result, out / name)
assert cpsched.verify(problem, cpsched.read_result(out / "plan.json"), reprove=True, strict=True).ok
assert cpsched.evaluate(problem, out / "plan.xlsx").objective == 13
assert cpsched.replan(problem, out / "plan.json", 9, move_penalty=1).objective == 13
assert cpsched.quote(problem, result, 0.9).to_dict()


def top_first(cp):
    cp.model.add(cp.start("Legs") >= cp.end("Top"))


assert cpsched.solve(problem, constraints=[top_first]).objective == 13
assert cpsched.to_cpsat(problem).operations("Saw")

risky = cpsched.generate("risky", jobs=6, seed=2)
comparison = cpsched.compare(risky, {"mine": cpsched.heuristic(risky, "SPT")}, methods=["EDD"])
assert {row["name"] for row in comparison.rows} == {"cpsched", "mine", "EDD"}
assert cpsched.simulate(cpsched.generate("flow", jobs=4), "SPT", replications=5).to_dict()
assert len(cpsched.study(risky, "EDD", seeds=2, processes=1, output=out / "study.csv").table) == 2
assert cpsched.fit(data / "history.csv").to_dict()
assert len(cpsched.read(data / "plant.xlsx").jobs) == 30
