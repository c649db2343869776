"""The short table that sums up a result, for the terminal, the report and a notebook."""

import math
import re
from typing import Any

Summary = dict[str, Any]
Headline = tuple[list[str], list[list[str]]]

BASE_VOLTS = 120
MODEL_NAMES = {"model1": "Model 1 (primary only)", "model3": "Model 3 (linear)", "ac": "Exact AC"}
_VOLTAGE = re.compile(r"(v_(min|max|low|high)|voltage|limit)_pu$")
_STATE = {
    "losses_kw": "Losses, kW",
    "secondary_losses_kw": "Secondary losses, kW",
    "import_kw": "Import, kW",
    "customer_v_min_pu": "Lowest below 1 kV, pu",
    "customer_v_max_pu": "Highest below 1 kV, pu",
    "primary_v_min_pu": "Lowest primary, pu",
    "primary_v_max_pu": "Highest primary, pu",
    "violations": "Nodes outside limits",
    "overloads": "Overloaded elements",
}
_TOTALS = {
    "import_kwh": "Import, kWh",
    "peak_kw": "Peak import, kW",
    "cost": "Cost",
    "losses_kwh": "Losses, kWh",
    "curtailed_kwh": "Curtailed, kWh",
    "v_min_pu": "Lowest voltage, pu",
    "v_max_pu": "Highest voltage, pu",
    "steps_outside": "Steps outside limits",
    "steps_overloaded": "Steps with an overload",
}
_ERRORS = {
    "p_error_pct": "P, %",
    "v_primary_mae_pu": "Primary mean, pu",
    "v_secondary_mae_pu": "Legs mean, pu",
    "v_secondary_max_pu": "Legs worst, pu",
}
_COUNTS = {
    "inspect": {
        "nodes": "Nodes",
        "buses": "Buses",
        "center_taps": "Center-tapped transformers",
        "houses": "Split-phase customers",
        "ders": "PV, storage and generators",
        "load_kw": "Load, kW",
    },
    "envelopes": {
        "customers": "Customers",
        "min_kw": "Smallest limit, kW",
        "median_kw": "Median limit, kW",
        "max_kw": "Largest limit, kW",
        "total_kw": "Sum of limits, kW",
        "at_cap": "At the cap",
        "opendss_solves": "OpenDSS solutions",
    },
    "legs": {
        "houses_safe": "Houses safe for any split",
        "houses_depends": "Houses that depend on the split",
        "houses_violated": "Houses violated for any split",
        "safe": "Legs safe for any split",
        "depends": "Legs that depend on the split",
        "violated": "Legs violated for any split",
        "widest_band_pu": "Widest band, pu",
    },
    "upgrade": {
        "violations": "Nodes outside limits",
        "overloads": "Overloaded elements",
        "upgrades": "Upgrades",
        "cost": "Cost",
        "unmended": "Left unmended",
        "steps": "Steps checked",
    },
    "screen": {
        "applications": "Applications",
        "passed": "Pass",
        "failed": "Fail",
        "steps": "Steps",
    },
    "meters": {
        "meters": "Meters",
        "start": "From",
        "end": "To",
        "intervals": "Intervals",
        "import_kwh": "Import, kWh",
        "export_kwh": "Export, kWh",
        "gap_hours": "Hours in gaps",
        "estimated": "Estimated readings",
        "duplicates": "Readings given twice",
        "conflicts": "Conflicts",
    },
    "timeseries": {
        "customers_outside": "Customers outside limits",
        "customer_hours_under": "Customer-hours under",
        "customer_hours_over": "Customer-hours over",
        "elements_overloaded": "Overloaded elements",
        **_TOTALS,
        "tap_moves": "Tap moves",
        "capacitor_moves": "Capacitor moves",
    },
}


def format_cell(key: str, value: Any) -> str:
    """A value with the digits that its unit deserves."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if key.endswith(("_pu", "rank_gap")):
        return f"{value:.4f}" if abs(value) >= 0.01 else f"{value:.1e}"
    return f"{value:,.2f}" if abs(value) >= 0.1 or abs(value) < 1e-6 else f"{value:.2g}"


def with_volts(key: str, value: Any) -> str:
    """The same, with a voltage also in volts on a 120 V base."""
    is_voltage = _VOLTAGE.search(key) and isinstance(value, float) and value > 0.1
    return format_cell(key, value) + (f" ({BASE_VOLTS * value:.1f} V)" if is_voltage else "")


def _rows(labels: dict[str, str], *columns: Summary) -> list[list[str]]:
    return [
        [label, *(with_volts(key, column.get(key)) for column in columns)]
        for key, label in labels.items()
        if any(column.get(key) is not None for column in columns)
    ]


def headline(summary: Summary) -> Headline:
    command = summary["command"]
    if command == "compare":
        errors = summary["accuracy"]
        rows = [[MODEL_NAMES[m], *(format_cell(k, errors[m][k]) for k in _ERRORS)] for m in errors]
        return ["Error against OpenDSS", *_ERRORS.values()], rows
    if command == "secondaries":
        return [summary["feeder"], "Before", "With them"], _rows(
            _STATE, summary["before"], summary["opendss"]
        )
    if command not in ("opf", "schedule"):
        state = _rows(_STATE, summary["before"]) if command == "inspect" else []
        return [summary["feeder"], ""], _rows(_COUNTS[command], summary) + state
    checks = {
        "model_error_pu": "Model against OpenDSS, pu",
        "stored_error_pct": "Stored energy against OpenDSS, %",
    }
    if command == "schedule":
        rows = _rows(_TOTALS, summary["before"], summary["opendss"]) + _rows(checks, {}, summary)
        return [summary["feeder"], "Before", "OpenDSS"], rows
    model = summary["options"]["model"]
    if model.startswith(("socp", "sdp")):
        checks["relaxation_gap_kw"] = "Relaxation gap, kW"
    checks |= {"rank_gap": "Distance from rank one", "bound_kw": "Lower bound, kW"}
    rows = _rows(_STATE, summary["before"], summary["model"], summary["opendss"])
    return [summary["feeder"], "Before", f"Model ({model})", "OpenDSS"], rows + _rows(
        checks, {}, summary, {}
    )
