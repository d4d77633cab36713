"""A digest of a user's function, so that a study runs it again once it has been edited.

It covers the function's code, defaults and closure, and the globals that it names, and so on
through the user's other functions, classes and modules. Installed libraries count by name alone.
Comments and line numbers do not count. Nor do files that the function opens.
"""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (str, bytes, int, float, complex, range, PurePath, np.generic, type(None))
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


def digest_of(function: Any) -> str:
    digest, pending = hashlib.sha256(), [function]
    seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id from being reused
    while pending:
        value = pending.pop()
        if isinstance(value, _PLAIN):
            digest.update(repr(value).encode(errors="backslashreplace") + b",")
        elif id(value) in seen and not isinstance(value, tuple | frozenset):
            digest.update(b"again %d," % seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value
            parts = list(_parts(value))
            pending += [*parts, len(parts), type(value).__name__]
    return digest.hexdigest()[:16]


def _is_installed(module: str | None) -> bool:
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return module in sys.builtin_module_names or bool(file and file.startswith(_INSTALLED))


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, set | frozenset):
        yield from sorted(map(digest_of, value))
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, np.ndarray):
        yield from (value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, FunctionType) and not _is_installed(value.__globals__.get("__name__")):
        yield from _function_parts(value)
    elif isinstance(value, type) and not _is_installed(value.__module__):
        named = vars(value).items()
        yield from (value.__bases__, {k: v for k, v in named if callable(v) or k[:2] != "__"})
    elif not _is_installed(type(value).__module__):
        yield from (type(value), getattr(value, "__dict__", None))
    elif hasattr(value, "to_numpy"):
        yield value.to_numpy()
    else:  # a library's decorator, such as a cache or a compiler, still leads to the user's code
        yield inspect.getattr_static(value, "__wrapped__", None) or getattr(value, "py_func", None)
        yield getattr(value, "__qualname__", None)
        yield getattr(value, "__func__", None)


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    names = sorted(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            continue
    for value in used:
        yield value
        if isinstance(value, ModuleType) and not _is_installed(value.__name__):
            yield [vars(value)[name] for name in names if name in vars(value)]
