"""An operation's keys: its machines or modes, its times and its waits."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cpsched.problem import fields, limits
from cpsched.problem.data import Mode, Needs, Operation
from cpsched.problem.distributions import Distribution
from cpsched.problem.errors import InputError, located
from cpsched.problem.fields import time_document
from cpsched.problem.length import NO_TIME
from cpsched.problem.rules.disturbances import factor_in
from cpsched.problem.rules.resources import excess, parse_needs

LABELS = ("step", "name")
_KEYS = (
    *("duration", "durations", "machines", "modes", "needs", "fixed_duration"),
    *("min_wait", "max_wait", "started", "mode", "previous", "factor"),
    *LABELS,
)


class Names(NamedTuple):
    """What an operation may refer to. A resource comes with the most that there is of it."""

    machines: Mapping[str, object]
    all_machines: tuple[str, ...]
    resources: Mapping[str, float]
    factors: Collection[str]


def parse_operation(item: object, names: Names) -> Operation:
    given = fields.record(item, (), _KEYS)
    needs, fixed = _parse_extras(given, names, (), NO_TIME)
    if "modes" in given:
        operation = _parse_modes(given, names, needs, fixed)
    else:
        operation = Operation(*_parse_machines(given, names), needs=needs, fixed=fixed)
    if needs or operation.modes:
        faults = [excess(way.needs, names.resources) for way in operation.modes]
        if all(faults := faults or [excess(needs, names.resources)]):
            raise InputError(
                f"{'every mode needs too much: the first ' * (len(faults) > 1)}{faults[0]}"
            )
    rest = _parse_waits(given) | _parse_history(given, operation, names)
    rest |= {"factor": factor_in(given, names.factors)} if "factor" in given else {}
    rest |= {key: _label(given[key], key) for key in LABELS if given.get(key) is not None}
    return replace(operation, **rest) if rest else operation


def _label(value: object, what: str) -> str:
    return str(value) if type(value) is int else fields.text(value, what)


def _parse_extras(
    given: Mapping[str, Any], names: Names, needs: Needs, fixed: Distribution
) -> tuple[Needs, Distribution]:
    """A mode starts from its operation's needs and fixed time."""
    if given.get("needs") is not None:
        own = parse_needs(given["needs"], names.resources)
        needs = tuple(sorted([*own, *(need for need in needs if need[0] not in given["needs"])]))
    if given.get("fixed_duration") is not None:
        fixed = fields.time(given["fixed_duration"], "fixed_duration")
    return needs, fixed


def _parse_machines(
    given: Mapping[str, Any], names: Names
) -> tuple[tuple[str, ...], tuple[Distribution, ...]]:
    if ("duration" in given) == ("durations" in given):
        raise InputError("give either duration or durations, and not both")
    if "durations" in given:
        table = given["durations"]
        if "machines" in given:
            raise InputError("durations names its own machines; remove machines")
        if not isinstance(table, Mapping) or not table:
            raise InputError('durations must map machines to times, as in {"M1": 5}')
        machines = tuple(fields.choice(name, "machine", names.machines) for name in table)
        return machines, tuple(fields.time(table[m], f"durations[{m!r}]") for m in machines)
    machines = names.all_machines
    if given.get("machines") is not None:
        listed = fields.items(given["machines"], "machines")
        machines = tuple(dict.fromkeys(fields.choice(m, "machine", names.machines) for m in listed))
    return machines, (fields.time(given["duration"], "duration"),)


def _parse_modes(
    given: Mapping[str, Any], names: Names, needs: Needs, fixed: Distribution
) -> Operation:
    for key in given.keys() & {"duration", "durations", "machines"}:
        raise InputError(f"each mode has its own duration and machine; remove {key}")
    if not (listed := fields.items(given["modes"], "modes")):
        raise InputError("modes is empty; add at least one")
    limits.check_count(len(listed), limits.MODES, "modes")
    modes = []
    for index, item in enumerate(listed):
        with located(f"modes[{index}]"):
            own = fields.record(item, ("duration",), ("machine", "needs", "fixed_duration"))
            if (machine := own.get("machine")) is not None:
                fields.choice(machine, "machine", names.machines)
            duration = fields.time(own["duration"], "duration")
            modes.append(Mode(machine, duration, *_parse_extras(own, names, needs, fixed)))
    return Operation.of_modes(tuple(modes))


def _parse_waits(given: Mapping[str, Any]) -> dict[str, Any]:
    keys = (key for key in ("min_wait", "max_wait") if given.get(key) is not None)
    waits = {key: fields.number(given[key], key) for key in keys}
    if len(waits) == 2 and waits["max_wait"] < waits["min_wait"]:
        raise InputError(
            f"max_wait ({waits['max_wait']:g}) is below min_wait ({waits['min_wait']:g}); "
            "raise it, or swap them"
        )
    return waits


def _parse_history(given: Mapping[str, Any], operation: Operation, names: Names) -> dict[str, Any]:
    history: dict[str, Any] = {}
    if "started" in given:
        history["started"] = fields.number(given["started"], "started")
        if operation.modes:
            history["mode"] = fields.whole(given.get("mode"), "mode", 0, len(operation.modes) - 1)
        elif len(operation.machines) > 1:
            raise InputError("an operation that has started runs on one machine; name it")
    if "mode" in given and "mode" not in history:
        raise InputError("mode says how an operation with modes was started; remove it")
    if "previous" in given:
        with located("previous"):
            place = fields.record(given["previous"], ("machine", "start"))
            if (machine := place["machine"]) is not None:
                fields.choice(machine, "machine", names.machines)
            history["previous"] = machine, fields.number(place["start"], "start")
    return history


def _extras_document(owner: Operation | Mode) -> dict[str, Any]:
    fixed = {} if owner.fixed == NO_TIME else {"fixed_duration": time_document(owner.fixed)}
    return fixed | ({"needs": dict(owner.needs)} if owner.needs else {})


def operation_document(operation: Operation, machine_count: int) -> dict[str, Any]:
    document: dict[str, Any] = {}
    if operation.modes:
        document["modes"] = [
            ({} if mode.machine is None else {"machine": mode.machine})
            | {"duration": time_document(mode.duration)}
            | _extras_document(mode)
            for mode in operation.modes
        ]
    elif len(set(operation.durations)) > 1:
        times = map(time_document, operation.durations)
        document["durations"] = dict(zip(operation.machines, times, strict=True))
    else:
        document["duration"] = time_document(operation.durations[0])
        if len(operation.machines) < max(machine_count, 1):
            document["machines"] = list(operation.machines)
    document |= _extras_document(operation)
    if operation.min_wait:
        document["min_wait"] = operation.min_wait
    for key in ("max_wait", "started", "mode", "factor", *LABELS):
        if getattr(operation, key) is not None:
            document[key] = getattr(operation, key)
    if operation.previous:
        document["previous"] = {"machine": operation.previous[0], "start": operation.previous[1]}
    return document
