"""Which steps a study covers, and the loads and prices of each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from harness.errors import InputError, some
from harness.network.arrays import Array
from harness.opendss.feeder import BaseCase
from harness.opendss.timeseries import Clock, Condition, conditions, describe_shapes
from harness.tables.series import Series, read_loads, read_prices
from harness.tables.sheet import Source
from harness.tables.times import Times, clock_hours, hours_into, parse_moment

MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    times: Times  # the start of each step
    loads: Series | None
    prices: Series | None
    notes: tuple[str, ...]
    by_row: bool = False  # whether each step is one row of `loads`

    def __len__(self) -> int:
        return len(self.times.hours)

    def label(self, step: int) -> str:
        return self.times.label(self.times.hours[step])

    def price(self, step: int) -> float:
        if not self.prices:
            return math.nan
        return float(self.prices.mean(self.times.hours[step], self.clock.step_hours)[0])

    def conditions(self, base: BaseCase) -> Iterator[Condition]:
        scale = 1.0 if base.load_mult is None else base.load_mult
        steps = (
            (start + self.clock.step_hours, scale * self._metered_kw(step))
            for step, start in enumerate(self.times.hours.tolist())
        )
        return conditions(base, self.clock, steps)

    def _metered_kw(self, step: int) -> Array:
        if not self.loads:
            return np.zeros(0)
        if self.by_row:
            return self.loads.values[step]
        return self.loads.mean(self.times.hours[step], self.clock.step_hours)


def _load_table(base: BaseCase, source: Source) -> tuple[Series, list[str]]:
    names = sorted(name for name in base.element_names if name.startswith("load."))
    table = read_loads(source, names)
    devices = base.network.devices
    live = dict.fromkeys(devices.element[base.network.is_load])
    notes = list(table.notes)
    if unused := [name for name in table.names if name not in live]:
        notes.append(f"{some(unused)} in the loads table is disabled or not energised.")
        table = table.only([name for name in table.names if name in live])
    listed = set(table.names)
    if missing := [name for name in live if name not in listed]:
        notes.append(
            f"The loads table has no column for {some(missing)}; they keep the feeder's own values."
        )
    return table, notes


def rows_of(base: BaseCase, loads: Source) -> Timeline:
    """Each row of a loads table as a condition of its own, so a gap does no harm."""
    table, notes = _load_table(base, loads)
    clock = Clock(describe_shapes(base)[0], table.step_hours, table.names)
    notes += [table.gap] if table.gap else []
    return Timeline(clock, table.times, table, None, tuple(notes), by_row=True)


def plan(
    base: BaseCase,
    loads: Source | None,
    prices: Source | None,
    start: str | float | datetime | None,
    steps: int | None,
    step_minutes: float | None,
) -> Timeline:
    """Evenly spaced steps. Defaults come from the loads table, else the shapes, else the prices."""
    mode, interval, period = describe_shapes(base)
    table, notes = _load_table(base, loads) if loads is not None else (None, [])
    tariff = read_prices(prices) if prices is not None else None
    given = [series for series in (table, tariff) if series]
    for series in given:
        series.require_no_gap()
    if not (given or interval or steps):
        raise InputError(
            "The feeder has no daily or yearly shapes. Give --loads, --prices or --steps."
        )

    moment = _moment(start)
    years = [series.times.year for series in given] + [getattr(moment, "year", None)]
    year = next((year for year in years if year), None)
    table, tariff = (series.in_year(year) if series else None for series in (table, tariff))
    if isinstance(moment, datetime):
        first = hours_into(year or moment.year, moment)
    elif table:  # a number counts from the table's first row, unless the table itself counts hours
        first = table.start if moment is None else moment + (table.start if table.times.year else 0)
    else:
        first = (tariff.start if tariff and tariff.times.year else 0.0) + (moment or 0.0)

    natural = table.step_hours if table else interval or (tariff.step_hours if tariff else 1.0)
    hours = natural if step_minutes is None else step_minutes / 60
    if not 1 / 3600 <= hours <= 8760:
        raise InputError(f"--step-minutes {60 * hours:g} must be between a second and a year.")
    if steps is None:
        end = table.start + table.duration if table else first + period
        if not table and tariff and (not period or tariff.duration > 24):
            end = tariff.start + tariff.duration
        steps = max(math.floor((end - first) / hours + 1e-6), 1)
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(f"--steps must be between 1 and {MAX_STEPS:,}, not {steps}.")

    times = Times(first + hours * np.arange(steps), year)
    if table:
        _require_cover(table, times, hours, may_repeat=False)
    if tariff:
        if year and not tariff.times.year and tariff.duration > 24 and tariff.duration < 8760:
            tariff = tariff.starting_at(first)
        _require_cover(tariff, times, hours, may_repeat=True)
    return Timeline(
        Clock(mode, hours, table.names if table else ()), times, table, tariff, tuple(notes)
    )


def _moment(start: str | float | datetime | None) -> float | datetime | None:
    if isinstance(start, datetime):
        return start.replace(tzinfo=None)
    if start is None:
        return None
    try:
        if 0 <= (hours := float(start)) < 1e6:
            return hours
    except ValueError:
        if moment := parse_moment(str(start)):
            return moment.replace(tzinfo=None)
        if (clock := clock_hours(str(start))) is not None:
            return clock
    raise InputError(f"--start '{start}' is neither hours nor a time like 2024-02-01 13:00.")


def _require_cover(series: Series, times: Times, hours: float, may_repeat: bool) -> None:
    is_a_day = series.times.year is None and math.isclose(series.duration, 24)
    start, end = times.hours[0], times.hours[-1] + hours
    if not (series.covers(start, end) or (may_repeat and is_a_day)):
        covered = (times.label(hour) for hour in (series.start, series.start + series.duration))
        raise InputError(
            f"{series.source} covers {' to '.join(covered)}, but the steps run from "
            f"{times.label(start)} to {times.label(end)}. Change --start or --steps."
        )
