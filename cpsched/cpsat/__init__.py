"""Everything that uses CP-SAT."""

import sys
from importlib import import_module

_NATIVE = "ortools.sat.python.cp_model_helper"

try:
    # The native library first: cp_model imports pandas, and with it pyarrow (see parameters.py).
    LOADED_AFTER_PYARROW = "pyarrow" in sys.modules and _NATIVE not in sys.modules
    import_module(_NATIVE)
    import_module("ortools.sat.python.cp_model")
except ImportError:
    if "highspy" not in sys.modules:
        raise
    # Both load a library called libhighs, and the first one wins (google/or-tools#5246).
    raise ImportError(
        "OR-Tools cannot load after highspy, whose HiGHS library clashes with its own: use "
        "cpsched in a process that does not import highspy."
    ) from None
