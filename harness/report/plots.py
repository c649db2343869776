"""Matplotlib figures of a result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.report.headline import Summary
from harness.report.views import Tables, View, judged_nodes, model_errors, views

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#777777"


def plot(summary: Summary, table: Tables) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    nodes = judged_nodes(table)
    states, command = views(summary, nodes, table), summary["command"]
    if command == "schedule":
        _schedule(left, right, summary, table("steps"))
    else:
        _profile(left, summary, nodes, states[0])
    if len(states) > 1 and command != "schedule":
        right.sharey(left)
        _profile(right, summary, nodes, states[1])
    elif command == "compare":
        for (label, error), colour in zip(
            model_errors(summary, nodes).items(), (GREY, BLUE, ORANGE), strict=False
        ):
            right.plot(nodes.opendss_across_pu, error, ".", color=colour, markersize=4, label=label)
        right.set(xlabel="OpenDSS (pu)", ylabel="Model less OpenDSS (pu)", title="Error")
        right.legend()
    elif command == "envelopes":
        limits = np.sort(table("envelopes").limit_kw)
        right.stairs(limits, fill=True, color=BLUE)
        right.set(xlabel="Customers, smallest limit first", ylabel="Limit (kW)", title="Envelopes")
    elif command == "inspect":
        right.hist(states[0].low, bins=40, color=BLUE)
        right.set(xlabel="Voltage (pu)", ylabel="Nodes", title="Distribution")
    figure.suptitle(summary["feeder"], parse_math=False)
    return figure


def _limit_lines(axes: Axes, summary: Summary) -> None:
    for limit in ("vmin", "vmax"):
        axes.axhline(summary["options"][limit], color=RED, linewidth=0.8, linestyle="--")


def _profile(axes: Axes, summary: Summary, nodes: pd.DataFrame, view: View) -> None:
    for leg, label, colour in ((0, "Other nodes", GREY), (1, "Leg 1", BLUE), (2, "Leg 2", ORANGE)):
        if (at := nodes.leg == leg).any():
            distance, voltage = (
                np.tile(nodes.distance_km[at], 2),
                np.append(view.low[at], view.high[at]),
            )
            axes.plot(distance, voltage, ".", color=colour, markersize=4, label=label)
    _limit_lines(axes, summary)
    axes.set(xlabel="Distance from the source (km)", ylabel="Voltage (pu)", title=view.label)
    axes.legend()


def _schedule(power: Axes, voltage: Axes, summary: Summary, steps: pd.DataFrame) -> None:
    hours = np.arange(len(steps) + 1) * summary["options"]["step_minutes"] / 60
    for prefix, label, colour in (("before_", "Before", GREY), ("", "After", BLUE)):
        power.stairs(steps[f"{prefix}import_kw"], hours, baseline=None, color=colour, label=label)
        for edge in ("min", "max"):
            voltage.stairs(steps[f"{prefix}v_{edge}_pu"], hours, baseline=None, color=colour)
    _limit_lines(voltage, summary)
    power.set(xlabel="Hours from the start", ylabel="Import (kW)", title="Substation")
    voltage.set(xlabel="Hours from the start", ylabel="Voltage (pu)", title="Lowest and highest")
    power.legend()
