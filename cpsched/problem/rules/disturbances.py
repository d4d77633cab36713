"""Breakdowns of machines, and factors that several durations share."""

from collections.abc import Collection, Mapping
from typing import Any

from cpsched.problem import fields
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.fields import time_document
from cpsched.problem.length import Breakdowns, Factor


def parse_factor(item: object) -> Factor:
    given = dict(fields.record(item, ("name",), item if isinstance(item, Mapping) else ()))
    name = fields.text(given.pop("name"), "name")
    if "dist" not in given:
        raise InputError(
            'a factor is a distribution, as in "dist": "lognormal", "mean": 1, "sd": 0.1'
        )
    if (law := fields.time(given, "the factor")).mean == 0:
        raise InputError(f"the mean of {shown(name)} is 0; a factor that changes nothing is 1")
    return Factor(name, law)


def factor_document(factor: Factor) -> dict[str, Any]:
    law = time_document(factor.law)
    return {"name": factor.name} | (
        law if isinstance(law, dict) else {"dist": "empirical", "values": [law]}
    )


def factor_in(given: Mapping[str, Any], factors: Collection[str]) -> str | None:
    return (
        None
        if given.get("factor") is None
        else str(fields.choice(given["factor"], "factor", factors))
    )


def parse_breakdowns(value: object) -> Breakdowns | None:
    if value is None:
        return None
    with located("breakdowns"):
        given = fields.record(value, ("mtbf", "repair"))
        mtbf, repair = fields.number(given["mtbf"], "mtbf"), fields.time(given["repair"], "repair")
        if mtbf <= 1e-6 * repair.mean or mtbf == 0:
            raise InputError(f"mtbf is {mtbf:g}; give the mean working time between two failures")
        return Breakdowns(mtbf, repair) if repair.mean else None


def breakdowns_document(breakdowns: Breakdowns | None) -> dict[str, Any]:
    if breakdowns is None:
        return {}
    return {"breakdowns": {"mtbf": breakdowns.mtbf, "repair": time_document(breakdowns.repair)}}
