"""Each result's voltages in one form, so that the page and the plots need not tell them apart."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from harness.report.headline import MODEL_NAMES, Summary

Tables = Callable[[str], pd.DataFrame]


@dataclass(frozen=True)
class View:
    """A voltage, or a range of them, for every node."""

    label: str
    low: pd.Series
    high: pd.Series


def judged_nodes(table: Tables) -> pd.DataFrame:
    """The nodes that limits apply to, with each one's distance from the source."""
    voltages = table("voltages")
    nodes = voltages[voltages.limited].reset_index(drop=True)
    return nodes.assign(distance_km=nodes.bus.map(table("buses").set_index("bus").distance_km))


def views(summary: Summary, nodes: pd.DataFrame, table: Tables) -> list[View]:
    """The state before, if the command changes anything, and then the answer."""
    command = summary["command"]
    if command in ("schedule", "upgrade"):
        return [
            View("Before", nodes.before_min_pu, nodes.before_max_pu),
            View("After", nodes.v_min_pu, nodes.v_max_pu),
        ]
    if command == "timeseries":
        return [View("Over all steps", nodes.v_min_pu, nodes.v_max_pu)]
    opendss = nodes.opendss_across_pu
    if command == "opf":
        return [
            View("Before", nodes.before_across_pu, nodes.before_across_pu),
            View("After", opendss, opendss),
        ]
    base = View("Base case", opendss, opendss)
    if command != "legs":
        return [base]
    bands = table("bands").set_index("node")
    low, high = (nodes.node.map(bands[end]).fillna(opendss) for end in ("v_low_pu", "v_high_pu"))
    return [base, View("Any split", low, high)]


def overloads(summary: Summary, table: Tables) -> dict[str, dict[str, float]]:
    """Each overloaded element's loading in %, by the label of each view that knows of them."""
    command = summary["command"]
    if command == "timeseries":
        over = table("equipment").query("hours_overloaded > 0")
        return {"Over all steps": dict(zip(over.element, over.peak_loading_pct, strict=True))}
    found = dict(zip(table("overloads").element, table("overloads").loading_pct, strict=True))
    if command == "upgrade":
        left = set(table("unmended").name)
        return {"Before": found, "After": {name: found[name] for name in found if name in left}}
    return {"After" if command in ("opf", "schedule") else "Base case": found}


def model_errors(summary: Summary, nodes: pd.DataFrame) -> dict[str, pd.Series]:
    """Each model's voltage less OpenDSS's."""
    models = {
        "opf": {"model": f"Model ({summary['options'].get('model')})"},
        "compare": MODEL_NAMES,
    }.get(summary["command"], {})
    errors = {
        label: nodes[f"{key}_across_pu"] - nodes.opendss_across_pu for key, label in models.items()
    }
    return {label: error for label, error in errors.items() if error.notna().any()}
