"""Four ways to hold the voltage at noon: nothing, local curves, DERs, and DERs with taps."""

import numpy as np
import pandas as pd

import splitopf
from experiments import common
from experiments.common import BLUE, GREEN, GREY, ORANGE, VMAX, cell

COLOURS = {"Nothing": GREY, "Local curves": ORANGE, "DERs alone": GREEN, "DERs with taps": BLUE}


def run() -> None:
    feeder = splitopf.load_feeder("bus12", common.MODELS / "bus12" / "Regulated.dss")
    results = [
        splitopf.inspect(feeder),
        splitopf.inspect(feeder, inverters="volt-var-watt"),
        splitopf.opf(feeder, objective="import"),
        splitopf.opf(feeder, objective="import", controls="optimised"),
    ]
    rows, legs = [], []
    for way, result in zip(COLOURS, results, strict=True):
        summary = result.summary
        state = summary.get("opendss") or summary["before"]
        figures = ("customer_v_min_pu", "customer_v_max_pu", "violations", "losses_kw", "import_kw")
        controls = result.table("controls")
        rows.append(
            {
                "way": way,
                **{figure: state[figure] for figure in figures},
                "curtailed_kw": round(summary["curtailed_kw"], 3),
                **dict(zip(controls.kind, controls.after, strict=True)),
            }
        )
        voltages = result.table("voltages").query("level == 'secondary'")
        legs.append(voltages[["node", "opendss_pu"]].assign(way=way))
    common.write(pd.DataFrame(rows), "tables/controls")
    common.write(pd.concat(legs), "tables/controls_voltages")


def as_markdown() -> str:
    table = common.read("tables/controls")
    forms = {
        "customer_v_max_pu": ("Highest leg (pu)", ".4f"),
        "violations": ("Nodes outside", "d"),
        "curtailed_kw": ("Curtailed (kW)", ".2f"),
        "losses_kw": ("Losses (kW)", ".2f"),
        "import_kw": ("Import (kW)", ".2f"),
        "tap": ("Tap", "d"),
        "capacitor": ("Capacitor steps", "d"),
    }
    cells = {title: [cell(v, form) for v in table[name]] for name, (title, form) in forms.items()}
    return common.markdown(pd.DataFrame({"Way": table.way, **cells}))


def draw() -> None:
    table, legs = common.read("tables/controls"), common.read("tables/controls_voltages")
    figure = common.new_figure(3.2)
    voltage, power = figure.subplots(1, 2, width_ratios=(3, 2))
    for way, colour in COLOURS.items():
        ordered = np.sort(legs.opendss_pu[legs.way == way])
        style = "--" if colour == GREY else "-"
        voltage.plot(np.linspace(0, 100, len(ordered)), ordered, style, color=colour, label=way)
    common.draw_limits(voltage, VMAX)
    voltage.set(
        xlabel="Legs, lowest first (%)", ylabel="Voltage in OpenDSS (pu)", title="Every leg"
    )
    places = np.arange(len(table))
    for column, left, hatch, label in (
        (table.losses_kw, 0, "", "Losses"),
        (table.curtailed_kw, table.losses_kw, "////", "Curtailed"),
    ):
        power.barh(
            places,
            column,
            left=left,
            color="white" if hatch else "#bbbbbb",
            edgecolor="#444444",
            hatch=hatch,
            linewidth=0.6,
            label=label,
        )
    power.set(yticks=places, yticklabels=table.way, xlabel="kW", title="Power that is lost")
    power.set_xlim(0, 1.08 * (table.losses_kw + table.curtailed_kw).max())
    power.invert_yaxis()
    power.grid(False)
    common.legend_below(figure, 4)
    common.save(figure, "controls")


if __name__ == "__main__":
    common.main(run, draw)
