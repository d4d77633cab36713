import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import cpsched

SMALL = {"kind": "risky", "jobs": [5, 6]}


def test_generators_repeat_by_seed_and_take_any_size():
    for kind in ("risky", "flow", "batch", "jobshop", "shifts"):
        problem = cpsched.generate(kind, jobs=7, machines=3, seed=4)
        assert (len(problem.jobs), len(problem.machines)) == (7, 3)
        assert problem == cpsched.generate(kind, jobs=7, machines=3, seed=4)
        assert problem.jobs != cpsched.generate(kind, jobs=7, machines=3, seed=5).jobs


def test_a_bad_file_costs_its_own_rows(command, data):
    Path("bad.json").write_text("{")
    files = data / "egilmez-12.json", "bad.json"
    text = command(
        "study", *files, "--generate", "risky jobs=5,6", "--method", "cpsched,EDD", "--seeds", 2
    )
    table = pd.read_csv("study.csv")
    assert (len(table), "Performance profile" in text) == (16, True)
    assert set(table[table["status"] == "error"]["problem"]) == {"bad.json"}
    paper = (
        table[table["problem"].str.contains("egilmez")].groupby("method").first(numeric_only=True)
    )
    assert paper["gap"]["EDD"] == pytest.approx(1 - 4.002625 / paper["objective"]["EDD"], abs=1e-4)
    assert "not a study's table" in command("study", files[0], "-o", "bad.json", status=2)


def test_a_crash_costs_its_own_row():
    def fragile(problem, seed):
        if seed == 1 and len(problem.jobs) == 5:
            os._exit(3)
        return {"size": len(problem.jobs)}

    rows = cpsched.study(SMALL, fragile, seeds=3, processes=2).rows
    assert [row.get("size") for row in rows] == [5, None, 5, 6, 6, 6]
    assert "crashed" in rows[1]["error"]


def test_resuming_neither_redoes_nor_doubles_a_row(tmp_path):
    def stamp(problem, seed):
        return {"stamp": time.time()}

    path = tmp_path / "study.csv"
    first = cpsched.study(SMALL, {"=stamp": stamp}, seeds=3, output=path, processes=1).rows
    path.write_text("\n".join(path.read_text().splitlines()[:5])[:-4])  # killed inside row 4
    second = cpsched.study(SMALL, {"=stamp": stamp}, seeds=3, output=path, processes=1).rows
    assert [a["stamp"] == b["stamp"] for a, b in zip(first, second, strict=True)] == [True] * 3 + [
        False
    ] * 3
    assert len(pd.read_csv(path)) == 6


@contextlib.contextmanager
def cluster(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    commands = [[*dask, "scheduler", "--port", port, *local], worker, worker]
    processes = [subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL) for line in commands]
    try:
        from distributed import Client

        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_outlives_a_killed_worker(tmp_path):
    mark = tmp_path / "killed"

    def run(problem, seed):
        if seed == 2 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return cpsched.heuristic(problem, "EDD")

    with cluster(tmp_path) as (address, workers):
        rows = cpsched.study(SMALL, run, seeds=4, scheduler=address, output=tmp_path / "s.csv").rows
        assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
    assert [row["status"] for row in rows] == ["feasible"] * 8
    assert len(pd.read_csv(tmp_path / "s.csv")) == 8
