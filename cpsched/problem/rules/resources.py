"""Resources and stocks, and what operations need of them."""

from collections.abc import Collection, Mapping
from typing import Any

from cpsched.problem import fields
from cpsched.problem.data import Needs, Resource, Timetable
from cpsched.problem.errors import InputError, shown
from cpsched.problem.rules.hours import HOURS_KEYS, hours_document, parse_hours


def parse_resource(item: object, timetables: Collection[str]) -> Resource:
    record = fields.record(item, ("name",), ("capacity", "stock", *HOURS_KEYS))
    given = {key: value for key, value in record.items() if value is not None}
    name, hours = fields.text(record["name"], "name"), parse_hours(given, timetables)
    if ("capacity" in given) == ("stock" in given):
        raise InputError("give capacity if it comes back after use, or stock if it is used up")
    if "capacity" in given:
        return Resource(name, capacity=fields.number(given["capacity"], "capacity"), **hours)
    if hours:
        raise InputError(f"a stock has no hours; remove {next(iter(hours))}")
    return Resource(name, stock=fields.number(given["stock"], "stock"))


def resource_document(resource: Resource) -> dict[str, Any]:
    key = "capacity" if resource.stock is None else "stock"
    return {"name": resource.name, key: getattr(resource, key)} | hours_document(resource)


def most_of(resource: Resource, timetables: Mapping[str, Timetable]) -> float:
    """Its stock, or its capacity at its best."""
    if resource.stock is not None:
        return resource.stock
    week = timetables[resource.timetable].week if resource.timetable else ()
    own = [resource.capacity if e.capacity is None else e.capacity for e in week if e.days]
    return max(own, default=resource.capacity)


def parse_needs(value: object, resources: Collection[str]) -> Needs:
    if not isinstance(value, Mapping):
        raise InputError(f'needs is {shown(value)}; give amounts by resource, as in {{"Crew": 2}}')
    needs = {
        fields.choice(name, "resource", resources): fields.number(amount, f"the need of {name!r}")
        for name, amount in value.items()
    }
    return tuple(sorted(need for need in needs.items() if need[1]))


def excess(needs: Needs, most: Mapping[str, float]) -> str | None:
    """What is wrong, if a need can never be met."""
    for name, amount in needs:
        if amount > most[name]:
            return (
                f"needs {amount:g} of {shown(name)}, whose capacity or stock is {most[name]:g}; "
                "lower the need, or raise that"
            )
    return None
