"""Running a command for its wall time and peak memory."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

WIDE = ("--primary-vmin", "0.9", "--primary-vmax", "1.1")
_BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
# A child's peak memory starts at its parent's, so a small process starts the command.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, code)
"""


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    peak_mb: float
    exit_code: int
    last_words: str


def measure(*command: object, folder: Path) -> Run:
    folder.mkdir(parents=True, exist_ok=True)
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, cwd=folder, capture_output=True, text=True, check=True)
    seconds, peak, exit_code = done.stdout.split()
    last_line = ["", *done.stderr.splitlines()][-1]
    return Run(float(seconds), int(peak) * _BYTES_PER_RSS_UNIT / 2**20, int(exit_code), last_line)


def splitopf(*arguments: object, folder: Path) -> Run:
    """One command, with its result in `folder`/out. Exit code 3 is an answer too."""
    run = measure(
        sys.executable, "-m", "harness", *arguments, "--no-report", "--out", "out", folder=folder
    )
    if run.exit_code not in (0, 3):
        raise SystemExit(f"splitopf {arguments[0]} failed: {run.last_words}")
    return run


def median(runs: list[Run]) -> Run:
    return sorted(runs)[len(runs) // 2]
