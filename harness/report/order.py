"""The order in which a table is shown: its worst row first. The CSV files keep their own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Options = dict[str, Any]


def _in_band(low: pd.Series, high: pd.Series, options: Options) -> pd.Series:
    """0 in the middle of the voltage band, and 1 at either limit."""
    middle, half = (options["vmax"] + options["vmin"]) / 2, (options["vmax"] - options["vmin"]) / 2
    return np.fmax(middle - low, high - middle) / half


def _secondaries(table: pd.DataFrame, options: Options) -> Any:
    return np.fmax(_in_band(table.v_min_pu, table.v_max_pu, options), table.loading_pct / 100)


def _steps(table: pd.DataFrame, options: Options) -> pd.Series:
    nearness = _in_band(table.v_min_pu, table.v_max_pu, options).fillna(10)
    return 1e4 * (table.status != "confirmed") + 100 * (table.overloads > 0) + nearness


def _controls(table: pd.DataFrame, _: Options) -> pd.Series:
    return table.moves if "moves" in table else (table.after - table.before).abs()


_BADNESS: dict[str, Callable[[pd.DataFrame, Options], Any]] = {
    "secondaries": _secondaries,
    "steps": _steps,
    "controls": _controls,
    "bands": lambda table, options: _in_band(table.v_low_pu, table.v_high_pu, options),
    "envelopes": lambda table, _: -table.limit_kw,
    "setpoints": lambda table, _: np.hypot(table.p_kw, table.q_kvar),
    "ders": lambda table, _: table.injected_kwh + table.absorbed_kwh,
    "overloads": lambda table, _: table.loading_pct,
    "applications": lambda table, _: table.verdict == "fail",
    "upgrades": lambda table, _: table.cost,
    "transformers": lambda table, _: table.load_kw / table.kva,
    "services": lambda table, _: table.kw * table.length_m,
    "inverters": lambda table, _: table.lost_kwh,
}


def worst_first(name: str, table: pd.DataFrame, options: Options) -> pd.DataFrame:
    if name not in _BADNESS or table.empty:
        return table
    badness = np.asarray(_BADNESS[name](table, options), dtype=float)
    return table.iloc[np.argsort(-badness, kind="stable")]
