"""What the studies return: a summary and tables, which can be saved, opened again and shown."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from harness.errors import InputError, require_choice
from harness.lazy import pd
from harness.results import folder as files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A table that may be too long for memory is a function that gives it in pandas or Arrow chunks.
Table: TypeAlias = "pd.DataFrame | Callable[[], Iterator[Any]]"
REPORT = "report.html"


class _Table:
    """A result's attribute that gives the table of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, owner: type) -> pd.DataFrame:
        return self if result is None else result.table(self.name)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The answer of one study. `summary` is what summary.json holds."""

    summary: dict[str, Any]
    _tables: Mapping[str, Table]
    _scripts: Mapping[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """False where the command would exit with 3: the limits are not met."""
        return self.summary["ok"]

    @property
    def verdict(self) -> str:
        """The answer in words, with the worst finding first."""
        return self.summary["verdict"]

    @property
    def notes(self) -> list[str]:
        """Warnings, and whatever was assumed, skipped or held."""
        return self.summary["notes"]

    @property
    def table_names(self) -> list[str]:
        return list(self._tables)

    def table(self, name: str) -> pd.DataFrame:
        """The table that is saved as `name`.csv."""
        require_choice("table", name, self._tables)
        table = self._tables[name]
        if callable(table):
            return pd.concat(map(files.as_frame, table()), ignore_index=True)
        return table

    def save(self, folder: str | PathLike[str], *, report: bool = True) -> Path:
        """Write the tables, summary.json and, unless `report` is False, report.html."""
        folder = Path(folder)
        names = [*(f"{name}.csv" for name in self._tables), *self._scripts, files.SUMMARY]
        names += [REPORT] if report else []
        with files.replacing(folder, names) as staging:
            for name, table in self._tables.items():
                files.write_table(staging / f"{name}.csv", table() if callable(table) else [table])
            texts = {
                **self._scripts,
                files.SUMMARY: json.dumps(self.summary | {"files": names}, indent=2),
            }
            if report:
                from harness.report.page import render

                texts[REPORT] = render(self.summary, self.table, self._tables)
            for name, text in texts.items():
                (staging / name).write_text(text + "\n", encoding="utf-8", newline="\n")
        return folder

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """A matplotlib figure of two panels. Given one axes, the main panel is drawn on it."""
        from harness.report.plots import plot

        return plot(self.summary, self.table, ax)

    def _repr_html_(self) -> str:
        from harness.report.page import render_card

        return render_card(self.summary)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.summary['feeder']}: {self.verdict}>"


class InspectResult(Result):
    """The base case: what the feeder holds, and what is outside its limits."""

    secondaries = _Table()
    loads = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()
    flows = _Table()
    controls = _Table()


class CompareResult(Result):
    """Each model's error against OpenDSS."""

    accuracy = _Table()
    conditions = _Table()
    voltages = _Table()


class OpfResult(Result):
    """Setpoints for one instant, and the state that OpenDSS finds with them."""

    setpoints = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()
    binding = _Table()
    controls = _Table()
    control_moves = _Table()
    flows = _Table()


class ScheduleResult(Result):
    """Setpoints for every step, each replayed in OpenDSS."""

    steps = _Table()
    ders = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()
    controls = _Table()
    setpoints = _Table()
    binding = _Table()


class EnvelopesResult(Result):
    """Each customer's limit on further power, and what sets it."""

    envelopes = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()


class LegsResult(Result):
    """Each leg's range of voltage, and where measuring would narrow it most."""

    bands = _Table()
    houses = _Table()
    voltages = _Table()


class MetersResult(Result):
    """Meter readings in one form, with their gaps and conflicts."""

    readings = _Table()
    meters = _Table()
    days = _Table()
    gaps = _Table()
    conflicts = _Table()


class TimeseriesResult(Result):
    """Who and what is outside the limits over time, and for how long."""

    steps = _Table()
    customers = _Table()
    equipment = _Table()
    controls = _Table()
    moves = _Table()
    periods = _Table()
    voltages = _Table()
    meters = _Table()
    meter_errors = _Table()


class UpgradeResult(Result):
    """The causes of each violation, and the cheapest work that clears them."""

    upgrades = _Table()
    causes = _Table()
    overloads = _Table()
    unmended = _Table()
    voltages = _Table()


class ScreenResult(Result):
    """A verdict on each application, and a fix for each that fails."""

    applications = _Table()
    fixes = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()


class SecondariesResult(Result):
    """New center taps and houses, and the state of the feeder with them."""

    services = _Table()
    transformers = _Table()
    voltages = _Table()
    violations = _Table()
    overloads = _Table()

    @property
    def script(self) -> str:
        """The text of secondaries.dss. `feeder.edited(script)` is the feeder with them."""
        return self._scripts["secondaries.dss"]


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Per-unit volts at each node (rows) for one more kW or kvar from each DER (columns)."""

    per_kw: pd.DataFrame
    per_kvar: pd.DataFrame
    voltage_pu: pd.Series  # where the derivatives are taken


_BY_COMMAND = {
    "inspect": InspectResult,
    "compare": CompareResult,
    "opf": OpfResult,
    "schedule": ScheduleResult,
    "envelopes": EnvelopesResult,
    "legs": LegsResult,
    "secondaries": SecondariesResult,
    "upgrade": UpgradeResult,
    "screen": ScreenResult,
    "meters": MetersResult,
    "timeseries": TimeseriesResult,
}


def load_result(folder: str | PathLike[str]) -> Result:
    """Open a folder that a command or `Result.save` wrote."""
    folder = Path(folder)
    summary = files.read_summary(folder)
    if summary is None:
        raise InputError(f"{folder} is not a result folder: it has no splitopf summary.json.")
    try:
        if summary["format_version"] > files.FORMAT_VERSION:
            raise InputError(f"{folder} is from a newer splitopf. Upgrade to open it.")
        paths = [folder / Path(name).name for name in summary.pop("files")]
        return _BY_COMMAND[summary["command"]](
            summary,
            {path.stem: files.read_table(path) for path in paths if path.suffix == ".csv"},
            {p.name: p.read_text(encoding="utf-8")[:-1] for p in paths if p.suffix == ".dss"},
        )
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The result in {folder} is damaged: {error}") from None
