"""Each group's fit, and a check of the fits on rows that they have not seen."""

import math
from typing import Any

import numpy as np

from cpsched.fitting.groups import Groups
from cpsched.fitting.laws import CHECKED_LEVEL, outlying
from cpsched.formats.logs import Actual, Key
from cpsched.problem.distributions import Distribution
from cpsched.problem.fields import time_document

_FOLDS = 5


def _promise(time: Distribution) -> float:
    return float(time.quantile(np.array([CHECKED_LEVEL]))[0])


def outliers(groups: Groups, key: Key) -> list[Actual]:
    rows = groups.rows[key]
    return [rows[index] for index in outlying(np.array([actual.time for actual in rows]))]


def group_rows(groups: Groups) -> list[dict[str, Any]]:
    rows = []
    for key, actuals in groups.rows.items():
        (time, fit), source = groups.estimate(key)
        document = time_document(time)
        name = document["dist"] if isinstance(document, dict) else "fixed"
        rows.append(
            actuals[0].names._asdict()
            | {"count": len(actuals), "distribution": name.replace("erlang", "gamma")}
            | {"mean": time.mean, "sd": math.sqrt(time.variance), "p90": _promise(time)}
            | {"fit": fit, "spread_from": source, "duration": document}
            | {"outliers": [{"row": a.row, "time": a.time} for a in outliers(groups, key)]}
        )
    return rows


def calibration(groups: Groups) -> dict[str, Any]:
    """Every row is held out once, with a fifth of the others."""
    actuals, held, checked = [a for rows in groups.rows.values() for a in rows], 0, 0
    for fold in range(_FOLDS):
        rest = Groups(a for number, a in enumerate(actuals) if number % _FOLDS != fold)
        unseen = [actual for actual in actuals[fold::_FOLDS] if actual.key in rest.rows]
        promises = {key: _promise(rest.estimate(key).law.time) for key in {a.key for a in unseen}}
        held += sum(actual.time <= promises[actual.key] * (1 + 1e-9) for actual in unseen)
        checked += len(unseen)
    return {"level": CHECKED_LEVEL, "rows": checked, "held": held / checked if checked else None}
