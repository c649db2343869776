"""The charts of a plan and of a screen."""

import numpy as np

from harness.report.charts import BLUE, GREEN, GREY, ORANGE, Chart, Line
from harness.report.headline import BASE_VOLTS, Summary
from harness.report.views import Tables

_MOST_BARS = 40
_CAUSES = {"source": GREY, "primary": GREEN, "transformer": ORANGE, "service": BLUE}


def upgrade(summary: Summary, table: Tables) -> list[Chart]:
    causes, works = table("causes"), table("upgrades")
    worst = causes.head(_MOST_BARS)
    parts = [
        Line(
            name.title(),
            colour,
            worst.node.to_numpy(dtype=object),
            BASE_VOLTS * (pu - (name == "source")),
        )
        for name, colour in _CAUSES.items()
        for pu in [worst[f"{name}_pu"].to_numpy(dtype=float)]
    ]
    limits = tuple(BASE_VOLTS * (np.unique(worst.limit_pu.to_numpy(dtype=float)) - 1))
    shown = f" (the worst {len(worst)} of {len(causes):,})" * (len(worst) < len(causes))
    costs = works.groupby("remedy").cost.sum()
    spent = [Line("", BLUE, costs.index.to_numpy(dtype=object), costs.to_numpy(dtype=float))]
    return [
        Chart(
            f"What takes each node from 120 V{shown}",
            "Node",
            "Volts on a 120 V base",
            parts,
            limits,
            bars="relative",
        ),
        Chart("Cost by remedy", "Remedy", "Cost", spent, bars="group"),
    ]


def screen(summary: Summary, table: Tables) -> list[Chart]:
    asked = table("applications").head(_MOST_BARS)
    sizes = [
        Line(
            label, colour, asked["name"].to_numpy(dtype=object), asked[column].to_numpy(dtype=float)
        )
        for column, label, colour in (
            ("kw", "Asked for", ORANGE),
            ("max_kw", "Largest that passes", BLUE),
        )
    ]
    return [
        Chart("Each application, in queue order", "Application", "Size (kW)", sizes, bars="group")
    ]
