"""Everything that uses CP-SAT."""

import sys
from importlib import import_module

try:
    import_module("ortools.sat.python.cp_model")
except ImportError:
    if "highspy" not in sys.modules:
        raise
    # Both load a library called libhighs, and the first one wins (google/or-tools#5246).
    raise ImportError(
        "OR-Tools cannot load after highspy, whose HiGHS library clashes with its own: use "
        "cpsched in a process that does not import highspy."
    ) from None
