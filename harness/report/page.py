"""report.html: one file that holds its own data, style and script."""

import re
from collections.abc import Collection
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from harness.network.arrays import Array
from harness.report.charts import Chart
from harness.report.figures import charts_of
from harness.report.headline import BASE_VOLTS, Summary, headline
from harness.report.layout import parent_index, positions
from harness.report.order import worst_first
from harness.report.pages import PAGES
from harness.report.severity import severity
from harness.report.views import Tables, judged_nodes, model_errors, overloads, views

_MAX_ROWS = 20_000
_ONLY_IF_FILLED = ("controls", "meter_errors", "unmended", "fixes")
_LEAD = re.compile(r"(?<=\.) (?=[A-Z0-9])")
_BUS_COLUMNS = (
    "bus transformer distance_km load_kw load_kvar transformer_kva leg1_kw leg2_kw across_240_kw"
)
_NOT_MET = (
    "Start with the table of violations: those places need more DERs, another tap or an upgrade."
)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("harness.report", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _card(summary: Summary) -> dict[str, Any]:
    columns, rows = headline(summary)
    return {
        "summary": summary,
        "title": PAGES[summary["command"]].title,
        "severity": severity(summary),
        "lead": _LEAD.split(summary["verdict"], maxsplit=1),
        "columns": columns,
        "rows": rows,
    }


def render_card(summary: Summary) -> str:
    """The verdict and the headline table, for a notebook."""
    return _templates().get_template("card.html").render(_card(summary))


def render(summary: Summary, table: Tables, present: Collection[str]) -> str:
    assets = files("harness.report") / "assets"
    charts, has_map = charts_of(summary, table), "buses" in present
    scripts = ["page", "table", "figures"] + ["chart", "map", "sites", "wiring", "report"] * has_map
    is_infeasible = not summary["ok"] and summary.get("status") in (None, "infeasible")
    is_infeasible &= summary["command"] in ("opf", "schedule")
    next_step = PAGES[summary["command"]].next_step * (
        summary["ok"] and summary.get("upgrades") != 0
    )
    data = {
        "command": summary["command"],
        "limits": summary["options"],
        "base_volts": BASE_VOLTS,
        "charts": list(map(_chart, charts)),
        "tables": _tables(summary, table, present),
    }
    return (
        _templates()
        .get_template("report.html")
        .render(
            _card(summary),
            next_step=_NOT_MET if is_infeasible else next_step,
            has_map=has_map,
            data=data | (_feeder(summary, table, present) if has_map else {}),
            style=(assets / "report.css").read_text(encoding="utf-8"),
            library=_plotly() if charts else "",
            script="\n".join(
                (assets / f"{name}.js").read_text(encoding="utf-8") for name in scripts
            ),
        )
    )


def _plotly() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _axis(x: Array) -> list[Any]:
    return x.astype(str).tolist() if x.dtype.kind in "MO" else _values(x, 9)


def _chart(chart: Chart) -> dict[str, Any]:
    lines = (line.thinned() for line in chart.lines)
    heat = chart.heat and vars(chart.heat) | {
        "x": _axis(chart.heat.x),
        "values": [_values(row, 4) for row in chart.heat.values],
    }
    drawn = [vars(line) | {"x": _axis(line.x), "y": _values(line.y)} for line in lines]
    return vars(chart) | {"lines": drawn, "heat": heat}


def _values(column: Any, digits: int = 6) -> list[Any]:
    """A column for JSON: numbers to a few significant digits, and null for NaN."""
    if column.dtype.kind != "f":
        return [None if value != value else value for value in column.tolist()]
    values = np.asarray(column, dtype=float)
    is_known = np.isfinite(values)
    size = np.where(is_known & (np.abs(values) > 1e-15), np.abs(values), 1.0)
    scale = 10.0 ** np.maximum(digits - 1 - np.floor(np.log10(size)), 0)
    cells = (np.round(values * scale) / scale).astype(object)
    cells[~is_known] = None
    return cells.tolist()


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {name: _values(frame[name].head(_MAX_ROWS)) for name in frame}


def _feeder(summary: Summary, table: Tables, present: Collection[str]) -> dict[str, Any]:
    buses, nodes = table("buses"), judged_nodes(table)
    xy, is_geographic = positions(buses)
    xy = (xy - xy.min(axis=0)) / max(np.ptp(xy, axis=0).max(), 1e-12)
    # A folder from an earlier release says neither what feeds a bus nor what it carries.
    is_located = "fed_by" in buses and bool({"overloads", "equipment"} & set(present))
    fed = enumerate(buses.fed_by.fillna("") if is_located else ())
    bus_of = {element: bus for bus, elements in fed for element in elements.split(" + ")}
    over = {
        label: [
            [name, bus_of[name], round(pct, 1)] for name, pct in found.items() if name in bus_of
        ]
        for label, found in (overloads(summary, table) if is_located else {}).items()
    }
    return {
        "geographic": is_geographic,
        "buses": {
            **{name: _values(buses[name]) for name in _BUS_COLUMNS.split() if name in buses},
            "parent": parent_index(buses).tolist(),
            "x": _values(xy[:, 0], 5),
            "y": _values(xy[:, 1], 5),
        },
        "nodes": {
            "name": nodes.node.tolist(),
            "bus": pd.Index(buses.bus).get_indexer(nodes.bus).tolist(),
            "leg": nodes.leg.tolist(),
            "primary": (nodes.level == "primary").astype(int).tolist(),
        },
        "views": [
            {
                "label": v.label,
                "low": _values(v.low),
                "high": None if v.low.equals(v.high) else _values(v.high),
                "overloads": over.get(v.label),
            }
            for v in views(summary, nodes, table)
        ],
        "errors": [
            [label, _values(error, 3)] for label, error in model_errors(summary, nodes).items()
        ],
    }


def _tables(summary: Summary, table: Tables, present: Collection[str]) -> list[dict[str, Any]]:
    return [
        {"name": name, "title": title, "rows": len(frame), "columns": list(_columns(frame).items())}
        for name, title in PAGES[summary["command"]].tables.items()
        if name in present  # a folder from an earlier release may have fewer
        for frame in [worst_first(name, table(name), summary["options"])]
        if len(frame) or name not in _ONLY_IF_FILLED
    ]
