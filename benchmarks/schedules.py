"""Schedules on iowa240's metered load: two jobs against one, and memory against the horizon."""

from pathlib import Path

import pandas as pd

from benchmarks.measure import splitopf
from benchmarks.plain import loop
from experiments.public_feeders import scripts_of

CASES = ((1, "ac", 1), (1, "ac", 2), (1, "linear", 1), (1, "socp", 1), (10, "ac", 1))


def run(scratch: Path) -> pd.DataFrame:
    (master,) = scripts_of("iowa240")
    loads = master.with_name("loads_kw.csv.gz")
    runs = [("Plain OpenDSS loop, with no dispatch", 1, loop(master, loads, 168, scratch))]
    for weeks, model, jobs in CASES:
        options = "--loads", loads, "--steps", 168 * weeks, "--model", model, "--jobs", jobs
        timed = splitopf("schedule", master, "--ders", "paper", *options, folder=scratch)
        runs.append((f"`schedule --model {model} --jobs {jobs}`", weeks, timed))
    rows = [(name, weeks, f"{r.seconds:.1f}", f"{r.peak_mb:.0f}") for name, weeks, r in runs]
    return pd.DataFrame(rows, columns=["Process", "Weeks", "Seconds", "Peak MB of one process"])
