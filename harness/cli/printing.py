"""What the terminal shows."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from harness.cli.grids import excerpt, grid
from harness.report.headline import headline, with_volts
from harness.report.severity import BAD, CAUTION, GOOD, severity

if TYPE_CHECKING:
    from harness.progress import Progress
    from harness.results.types import Result

_ROWS = 5
_LOG_EVERY_SECONDS = 10
# For each command: the tables worth a glance, with their titles.
_DETAILS = {
    "inspect": [
        ("secondaries", "Secondaries, worst first"),
        ("violations", "Violations"),
        ("overloads", "Overloads"),
    ],
    "opf": [
        ("violations", "Still outside the limits"),
        ("binding", "Limits that bind"),
        ("controls", "Taps and capacitors that move"),
    ],
    "schedule": [
        ("violations", "Worst violations over all steps"),
        ("overloads", "Worst overloads over all steps"),
    ],
    "envelopes": [("envelopes", "Smallest envelopes")],
    "meters": [("meters", "Meters, least complete first")],
    "timeseries": [
        ("customers", "Customers, worst first"),
        ("equipment", "Lines and transformers, worst first"),
        ("meter_errors", "The model against the meters' voltages, worst first"),
    ],
    "upgrade": [
        ("causes", "Why the voltages are outside, worst first"),
        ("upgrades", "The work"),
        ("unmended", "What no allowed remedy mends"),
    ],
    "screen": [("applications", "Applications"), ("fixes", "The cheapest fixes")],
    "secondaries": [("transformers", "Transformers"), ("violations", "Violations")],
    "legs": [("houses", "Where measuring the split settles the most")],
}
_LEFT_OUT = {
    "inspect": "level primary_nodes load_kvar v_max_pu",
    "opf": "level shadow_price_per_pu control tap property",
    "schedule": "level",
    "upgrade": "limit_pu transformer time",
    "screen": "reason fix secondary_generation_kw leg_imbalance_pct connection transformer",
    "meters": "start end peak_kw gap_hours duplicates mean_volts",
    "timeseries": "hours_outside lowest_at highest_at nominal_volts rms_error_pu",
}
_STYLES = {GOOD: "bold", CAUTION: "bold yellow", BAD: "bold red"}


def show(result: "Result", written: Path | None) -> None:
    from harness.report.order import worst_first  # pandas would slow down --help

    console = Console(highlight=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 200
    (subject, *titles), rows = headline(result.summary)
    console.print(Text(subject, "italic"), soft_wrap=True)
    console.print(grid(["", *titles], rows, console.width), "")
    command = result.summary["command"]
    for name, title in _DETAILS.get(command, []):
        frame = worst_first(name, result.table(name), result.summary["options"])
        frame = frame.drop(columns=_LEFT_OUT.get(command, "").split(), errors="ignore")
        frame = frame.dropna(axis="columns", how="all") if len(frame) else frame
        if name == "controls":
            frame = frame[frame.before != frame.after]
        if len(frame):
            first = frame.head(_ROWS).itertuples(index=False)
            rows = [list(map(with_volts, frame.columns, row)) for row in first]
            more = f" ({_ROWS} of {len(frame):,})" if len(frame) > _ROWS else ""
            console.print(Text(title + more, "italic"))
            console.print(excerpt(list(frame.columns), rows, console.width), "")
    for note in result.notes:
        console.print(
            Text(f"- {note}", "yellow" if note.startswith("Warning") else ""), soft_wrap=True
        )
    console.print(Text(result.verdict, _STYLES[severity(result.summary)]), soft_wrap=True)
    if written:
        console.print(Text(f"Results: {written}"), soft_wrap=True)


def show_json(result: "Result", tables: Iterable[str]) -> None:
    records = {name: json.loads(result.table(name).to_json(orient="records")) for name in tables}
    print(json.dumps(result.summary | records, indent=2))


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """Bars on a terminal. In a log, a line now and then."""
    console = Console(stderr=True)
    if not console.is_terminal:
        printed: dict[str, float] = {}

        def log(task: str, done: int, total: int) -> None:
            if done == total or time.monotonic() > printed.get(task, 0) + _LOG_EVERY_SECONDS:
                printed[task] = time.monotonic()
                console.print(f"{task}: {done}/{total} ({100 * done // total}%)", highlight=False)

        yield log
        return
    from rich import progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with console.status("Solving") as status:
        bars = progress.Progress(*columns, console=console)
        tasks = {}

        def advance(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
                status.update(bars)
            bars.update(tasks[task], completed=done, total=total)

        yield advance
