"""The yardstick: what a user's own script would do with OpenDSS alone."""

import sys
from pathlib import Path

from benchmarks.measure import Run, measure

_OPEN = """
import sys, opendssdirect as dss
dss.Basic.AllowChangeDir(False)
dss.Text.Command(f'redirect "{sys.argv[1]}"')
"""
_ONCE = """
dss.Text.Command("set maxiterations=100 maxcontroliter=100")
dss.Solution.Solve()
"""
_LOOP = """
import numpy, pandas
table, imports = pandas.read_csv(sys.argv[2], index_col=0, nrows=int(sys.argv[3])), []
for row in table.to_numpy().tolist():
    for name, kw in zip(table.columns, row):
        dss.Loads.Name(name)
        dss.Loads.kW(kw)
    dss.Solution.Solve()
    imports.append(-dss.Circuit.TotalPower()[0])
numpy.savetxt("imports.txt", imports)
"""


def power_flow(master: Path, folder: Path) -> Run:
    return _run(_OPEN + _ONCE, master, folder=folder)


def loop(master: Path, loads: Path, steps: int, folder: Path) -> Run:
    """A power flow for each row of `loads`. The imports go to `folder`/imports.txt."""
    return _run(_OPEN + _LOOP, master, loads, steps, folder=folder)


def _run(script: str, *arguments: object, folder: Path) -> Run:
    run = measure(sys.executable, "-c", script, *arguments, folder=folder)
    if run.exit_code:
        raise SystemExit(f"Plain OpenDSS failed: {run.last_words}")
    return run
