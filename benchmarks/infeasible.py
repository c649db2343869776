"""ieee8500 where no dispatch meets the limits, beside a case where one does."""

from pathlib import Path

import pandas as pd

from benchmarks.measure import WIDE, splitopf
from benchmarks.plain import power_flow
from experiments.public_feeders import scripts_of

CASES = {
    "`opf`, with the primary within ±10 %": WIDE,
    "`opf`": (),
    "`opf --enforce-ratings`": ("--enforce-ratings",),
}


def run(scratch: Path) -> pd.DataFrame:
    (master,) = scripts_of("ieee8500")
    runs = {"Plain OpenDSS, one power flow": power_flow(master, scratch)}
    for name, options in CASES.items():
        runs[name] = splitopf("opf", master, "--ders", "paper", *options, folder=scratch)
    rows = [(name, f"{r.seconds:.1f}", f"{r.peak_mb:.0f}", r.exit_code) for name, r in runs.items()]
    return pd.DataFrame(rows, columns=["Process", "Seconds", "Peak MB", "Exit code"])
