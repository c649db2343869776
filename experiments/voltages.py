"""Voltage distributions from Models 1, 2 and 3: what a model of the primary alone cannot see."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import splitopf
from experiments import common
from experiments.common import FEEDERS, LEGS, RED, VMAX, VMIN

PANELS = {
    "model1_pu": "Model 1: the primary alone",
    "opendss_pu": "Model 2: OpenDSS",
    "model3_pu": "Model 3: linear primary, L-ST and L-TSL",
}


def run() -> None:
    for name in FEEDERS:
        feeder = splitopf.load_feeder(name)
        result, secondaries = splitopf.compare(feeder), splitopf.inspect(feeder).secondaries
        voltages = result.voltages[["node", "level", "transformer", "leg", *PANELS]]
        parent = result.table("buses").set_index("bus").parent
        fed_from = secondaries.bus.map(parent) + "." + secondaries.primary_nodes.str[0]
        primary_node = voltages.transformer.map(
            dict(zip(secondaries.transformer, fed_from, strict=True))
        )
        common.write(voltages.assign(primary_node=primary_node), f"tables/voltages_{name}")


def outside(voltages: pd.Series) -> pd.Series:
    return (voltages < VMIN) | (voltages > VMAX)


def _panel(axes: Axes, table: pd.DataFrame, column: str) -> None:
    legs = table[table.level == "secondary"]
    legs = legs.assign(number=common.secondary_number(legs.transformer))
    taps = legs.drop_duplicates("number").sort_values("number")
    primary = table.set_index("node")[column][taps.primary_node]
    axes.plot(taps.number, primary, ":", color=RED, linewidth=1.8, label="Primary")
    x, size = legs.number + np.where(legs.leg == 1, -0.16, 0.16), 14 if len(taps) < 20 else 7
    for leg, (label, colour, marker) in LEGS.items():
        at = legs.leg == leg
        axes.scatter(
            x[at], legs[column][at], size, colour, marker=marker, linewidths=0, label=label
        )
    if column != "model1_pu":
        missed, label = outside(legs[column]), "Violation that Model 1 misses"
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.5}
        axes.scatter(x[missed], legs[column][missed], 2.6 * size, label=label, **ring)
    common.draw_limits(axes, VMIN, VMAX)
    ticks = taps.number if len(taps) < 20 else taps.number[taps.number % 4 == 0]
    axes.set(title=PANELS[column], ylabel="Voltage (pu)", xticks=ticks)


def draw() -> None:
    for name in FEEDERS:
        figure, table = common.new_figure(6), common.read(f"tables/voltages_{name}")
        for axes, column in zip(figure.subplots(3, sharex=True, sharey=True), PANELS, strict=True):
            _panel(axes, table, column)
        axes.set_xlabel(f"Secondary of {name}")
        common.legend_below(figure, 5)
        common.save(figure, f"voltages_{name}")


if __name__ == "__main__":
    common.main(run, draw)
