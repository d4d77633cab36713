"""How long it takes to read a table of operations, as CSV and as a workbook."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cpsched


def table(rows: int) -> pd.DataFrame:
    rng, orders = np.random.default_rng(0), np.arange(rows) // 5
    return pd.DataFrame(
        {
            "Order": [f"WO{order}" for order in orders],
            "Step": 10 * (np.arange(rows) % 5 + 1),
            "Work centre": [f"M{machine}" for machine in rng.integers(20, size=rows)],
            "Setup time": rng.integers(30, size=rows),
            "Run time": rng.integers(1, 90, size=rows),
            "Qty": orders % 7 + 1,
            "Due date": pd.Timestamp("2027-03-15") + pd.to_timedelta(orders % 90, "D"),
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for rows in (50, 5_000, 50_000):  # the first pays for the imports
            for suffix, write in (("csv", table(rows).to_csv), ("xlsx", table(rows).to_excel)):
                write(path := Path(folder, f"jobs.{suffix}"), index=False)
                began = time.process_time()
                cpsched.read(path, start="2027-03-01T00:00", time_unit="minutes")
                print(f"{rows:,} rows, {suffix}: {time.process_time() - began:.2f} s")
