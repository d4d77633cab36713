"""From what a user lists to a study's named problems and methods."""

import inspect
import itertools
import os
from collections.abc import Callable, Mapping
from typing import Any

from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.errors import InputError, shown, suggestion
from cpsched.studies.generators import RECIPES
from cpsched.studies.study import Source
from cpsched.studies.trials import METHOD_NAMES, Method, Recipe


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def named_sources(problems: Any, read: Callable[[Any], Problem]) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for number, item in enumerate(_listed(problems), 1):
        if isinstance(item, Mapping) and "kind" in item:
            sources |= _recipes(item, read)
        elif isinstance(item, str | os.PathLike):
            try:
                sources[os.fspath(item)] = read(item)
            except InputError as error:
                sources[os.fspath(item)] = error
        else:
            problem = read(item)
            is_new = problem.name and problem.name not in sources
            sources[problem.name if is_new else f"{problem.name or 'problem'} {number}"] = problem
    if not sources:
        raise InputError("the study has no problems; name files, or a generator's settings")
    return sources


def _recipes(item: Mapping[str, Any], read: Callable[[Any], Problem]) -> dict[str, Recipe]:
    """A setting that is a list gives a recipe for each of its values."""
    kind = fields.spelt_as_known(item["kind"], "kind of problem", RECIPES)
    known = list(inspect.signature(RECIPES[kind]).parameters)[1:]
    keys, recipes = [key for key in item if key != "kind"], {}
    for key in set(keys) - set(known):
        raise InputError(f"{kind} has no setting {shown(key)}; {suggestion(key, known)}")
    for values in itertools.product(*(_listed(item[key]) for key in keys)):
        settings = dict(zip(keys, values, strict=True))
        name = " ".join([kind, *(f"{key}={value}" for key, value in settings.items())])
        base = {"base": read(settings["base"])} if settings.get("base") else {}
        recipes[name] = Recipe(kind, settings | base)
    return recipes


def named_methods(methods: Any) -> dict[str, Method]:
    def known(method: Any) -> Any:
        return method if callable(method) else fields.spelt_as_known(method, "method", METHOD_NAMES)

    if isinstance(methods, Mapping):
        return {str(name): known(method) for name, method in methods.items()}
    named: dict[str, Method] = {}
    for method in map(known, _listed(methods)):
        name = getattr(method, "__name__", str(method))
        if named.setdefault(name, method) != method:
            raise InputError(f"two methods are named {shown(name)}; give a dict with their names")
    return named


def seed_list(seeds: Any) -> list[int]:
    if isinstance(seeds, int):
        return list(range(fields.whole(seeds, "the number of seeds", 1, 10**6)))
    return list(dict.fromkeys(fields.whole(seed, "a seed", 0, 2**53) for seed in _listed(seeds)))
