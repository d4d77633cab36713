"""Compiles kernels in a helper process, so that a solve never waits for the compiler.

The first solve that needs a group of kernels starts the helper and carries on with CP-SAT. The
helper outlives a short solve, by under a minute, so that the next solve finds the cache filled.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from cpsched.runtime.clock import Clock
from cpsched.runtime.kernel_cache import cache_folder, checked, kernel_files, with_checksum

GROUPS = {
    "lanes": ("search.parallel_machines.kernels",),
    "graph": ("search.graph.move_kernels",),
    "plant": ("search.list_annealing.value_kernels",),
    "critical": ("search.tabu_search.tabu_kernels",),
    "orders": ("search.iterated_greedy.greedy_kernels",),
    "stages": ("search.hybrid_flow_shop.kernels",),
    "ranks": ("search.priority_annealing.kernels", "search.graph.move_kernels"),
    "projects": ("search.rcpsp_genetic.genetic_kernels",),
    "ends": ("bounds.flow_shop_branching.kernels",),
    "prices": ("bounds.time_indexed.tree_kernels",),
    "samples": ("bounds.sample_average.kernels",),
    "envelopes": ("bounds.envelopes.kernels",),
    "capacity": ("bounds.time_indexed.kernels",),
    "windows": ("bounds.time_indexed.node_kernels",),
    "branching": ("bounds.clause_learning.learning_kernels",),
    "timed": ("bounds.column_generation.lattice_kernels", "bounds.column_generation.label_kernels"),
    "layered": ("bounds.column_generation.layer_kernels", "bounds.column_generation.label_kernels"),
    "scenarios": ("search.scenario_annealing.kernels", "search.graph.move_kernels"),
    "tabu": ("search.bozejko.kernels", "search.graph.move_kernels"),
}
_helpers: dict[str, subprocess.Popen[bytes]] = {}
_starting = threading.Lock()


def marker(group: str) -> Path | None:
    """The file that says that a group is in the cache; None if there is no cache."""
    first, *others = (cache_folder(f"cpsched.{module}") for module in GROUPS[group])
    return first and first / "-".join([group, *(other.name for other in others if other), "ready"])


def _files(group: str) -> set[bytes]:
    folders = filter(None, (cache_folder(f"cpsched.{module}") for module in GROUPS[group]))
    return {path.name.encode() for folder in folders for path in kernel_files(folder)}


def mark_as_cached(group: str) -> None:
    """The marker lists the files, so that it does not outlive them."""
    if path := marker(group):
        with contextlib.suppress(OSError):
            path.write_bytes(with_checksum(b"\n".join(_files(group))))


def is_cached(group: str) -> bool:
    listed = (path := marker(group)) and checked(path)
    return bool(listed and set(listed.splitlines()) <= _files(group))


def is_ready(group: str) -> bool:
    """Whether to use the kernels now. If the helper failed, they compile in this process."""
    helper = _helpers.get(group)
    return not marker(group) or is_cached(group) or bool(helper and helper.poll() is not None)


def start_helper(groups: list[str]) -> subprocess.Popen[bytes]:
    search_path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "cpsched.solving.warmup", *groups],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def request(group: str) -> None:
    with _starting:
        if group not in _helpers and not is_ready(group):
            _helpers[group] = helper = start_helper([group])
            threading.Thread(target=helper.wait, daemon=True).start()


def wait_for(group: str, clock: Clock) -> bool:
    """Whether the group became ready in time. A work limit waits as long as it takes."""
    request(group)
    while not is_ready(group) and clock.running:
        time.sleep(0.05)
    return is_ready(group) and clock.running
