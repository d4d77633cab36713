"""Checked readers for the values of a JSON-like document."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

from cpsched.problem import limits
from cpsched.problem.distributions import DISTRIBUTIONS, Distribution, Fixed
from cpsched.problem.errors import InputError, located, shown, suggestion


def record(
    value: object, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected an object with {', '.join(required)}, not {shown(value)}")
    for key in value:
        if key not in required and key not in optional:
            raise InputError(f"unknown key {shown(key)}; {suggestion(key, [*required, *optional])}")
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing; add it")
    return value


def items(value: object, what: str) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{what} must be a list, not {shown(value)}")
    return value


def finite(value: Any, what: str) -> float:
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{what} must be a number, not {shown(value)}")
    if not -1e300 < value < 1e300:
        raise InputError(f"{what} must be a finite number, not {shown(value)}")
    return float(value)


def number(value: object, what: str, largest: float = limits.LARGEST_NUMBER) -> float:
    result = finite(value, what)
    if result < 0:
        raise InputError(f"{what} is {result:g}; it must be 0 or more")
    if result > largest:
        raise InputError(
            f"{what} is {result:g}, too large to scale (the limit is {largest:g}); "
            "use a larger unit"
        )
    return result + 0.0


def signed(value: object, what: str) -> float:
    result = finite(value, what)
    return math.copysign(number(abs(result), what), result) + 0.0


def flag(value: object, what: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{what} must be true or false, not {shown(value)}")
    return value


def whole(value: object, what: str, least: int = 0, most: int = 10**9) -> int:
    result = finite(value, what)
    if result != int(result) or not least <= result <= most:
        raise InputError(f"{what} is {result:g}; use a whole number from {least} to {most:,}")
    return int(result)


def probability(value: object, what: str) -> float:
    result = finite(value, what)
    if not 0 < result < 1:
        raise InputError(f"{what} is {result:g}; it must lie strictly between 0 and 1, as in 0.95")
    return result


def text(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be text in quotes and not empty, not {shown(value)}")
    if not value.isascii() and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{what} {shown(value)} holds half of a Unicode character; retype it")
    return value


def choice(value: object, what: str, known: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {what} {shown(value)}; {suggestion(value, known)}")
    return value


def time(value: object, what: str, is_date: bool = False) -> Distribution:
    """A number, a distribution's document, or a Distribution. A date may lie before time 0."""
    if isinstance(value, Distribution):
        value = time_document(value)
    if not isinstance(value, Mapping):
        return Fixed((signed if is_date else number)(value, what))
    with located(what):
        if "dist" not in value:
            raise InputError(f"the key 'dist' is missing; {suggestion('', DISTRIBUTIONS)}")
        family: Any = DISTRIBUTIONS[choice(value["dist"], "distribution", DISTRIBUTIONS)]
        names = [field.name for field in dataclasses.fields(family)]
        given = dict(value)
        if "sd" in names and "variance" in given:
            if "sd" in given:
                raise InputError("both sd and variance are given; keep one")
            variance = number(given.pop("variance"), "variance", limits.LARGEST_NUMBER**2)
            given["sd"] = math.sqrt(variance)
        record(given, ["dist", *names], ["variance"] if "sd" in names else [])
        result: Distribution = family(*(_parameter(given[n], n, is_date) for n in names))
        signed(result.mean, "the mean")
        return result


def _parameter(value: object, name: str, is_date: bool) -> float | tuple[float, ...]:
    read = signed if is_date and name not in ("sd", "shape", "rate") else number
    if name == "values":
        return tuple(read(item, "each value") for item in items(value, name))
    return read(value, name)


def time_document(value: Any) -> Any:
    if isinstance(value, Fixed):
        return value.value
    parameters = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"dist": value.kind} | {
        name: list(item) if isinstance(item, tuple) else item for name, item in parameters.items()
    }


def spelt_as_known(value: object, what: str, known: Collection[str]) -> str:
    """A choice in any letter case, with or without its hyphens and spaces."""

    def folded(name: object) -> str:
        return "".join(letter for letter in str(name).lower() if letter.isalnum())

    return str(choice(next((k for k in known if folded(k) == folded(value)), value), what, known))
