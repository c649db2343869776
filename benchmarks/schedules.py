"""Schedules on iowa240's metered load: two jobs against one, and memory against the horizon."""

from pathlib import Path

import pandas as pd

from benchmarks.measure import splitopf
from experiments.public_feeders import scripts_of

CASES = ((1, 1), (2, 1), (2, 2), (10, 1))  # weeks, jobs


def run(scratch: Path) -> pd.DataFrame:
    (master,) = scripts_of("iowa240")
    command = (
        "schedule",
        master,
        "--ders",
        "paper",
        "--loads",
        master.with_name("loads_kw.csv.gz"),
    )
    rows = []
    alone: dict[int, float] = {}
    for weeks, jobs in CASES:
        timed = splitopf(*command, "--steps", 168 * weeks, "--jobs", jobs, folder=scratch)
        ratio = alone.setdefault(weeks, timed.seconds) / timed.seconds
        rows.append(
            (
                weeks,
                jobs,
                f"{timed.seconds:.0f}",
                f"{timed.peak_mb:.0f}",
                f"{ratio:.2f}" if jobs > 1 else "",
            )
        )
    return pd.DataFrame(
        rows, columns=["Weeks", "Jobs", "Seconds", "Peak MB of one process", "Times as fast"]
    )
