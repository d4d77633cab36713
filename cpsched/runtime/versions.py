"""The versions that shape a result: its search, its proofs and its random numbers."""

import platform
from functools import cache
from importlib import metadata

from cpsched import __version__

_LIBRARIES = ("ortools", "numpy", "scipy", "numba")


@cache
def versions() -> dict[str, str]:
    found = {"cpsched": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # as in a frozen application
            found[name] = "unknown"
    return found
