"""The paper's OPF study: least secondary loss on bus12, with every model."""

import pandas as pd

import splitopf
from experiments import common
from experiments.common import BLUE, GREY, LEGS, ORANGE, VMIN

MODELS = ("linear", "socp-paper", "socp", "ac")
SHOWN = (1, 5, 12)


def run() -> None:
    feeder = splitopf.load_feeder("bus12")
    secondaries = splitopf.inspect(feeder).secondaries
    common.write(secondaries[["transformer", "houses", "load_kw", "load_kvar"]], "tables/opf_loads")
    rows, voltages = [], {}
    for model in MODELS:
        result = splitopf.opf(feeder, model=model, objective="secondary-losses")
        summary, legs = result.summary, result.voltages.query("level == 'secondary'")
        rows.append(
            {
                "model": model,
                "before_kw": summary["before"]["secondary_losses_kw"],
                "predicted_kw": summary["model"]["secondary_losses_kw"],
                "replayed_kw": summary["opendss"]["secondary_losses_kw"],
                "worst_voltage_error_pu": summary["model_error_pu"],
                "relaxation_gap_kw": summary["relaxation_gap_kw"] if "socp" in model else None,
                "limits_hold": result.ok,
            }
        )
        voltages[model] = legs[["transformer", "bus", "leg", "before_pu", "model_pu", "opendss_pu"]]
    common.write(pd.DataFrame(rows), "opf")
    common.write(pd.concat(voltages, names=["model"]).reset_index("model"), "tables/opf_voltages")


def _draw_loads() -> None:
    loads, figure = common.read("tables/opf_loads"), common.new_figure(2.5)
    axes, number = figure.subplots(), common.secondary_number(loads.transformer)
    axes.bar(number - 0.2, loads.load_kw, 0.4, color=BLUE, label="Real power (kW)")
    axes.bar(number + 0.2, loads.load_kvar, 0.4, color=ORANGE, label="Reactive power (kvar)")
    axes.set(xlabel="Secondary of bus12", ylabel="Load (kW, kvar)", xticks=number)
    axes.legend(ncols=2, loc="upper left")
    common.save(figure, "opf_loads")


def _draw_voltages(number: int) -> None:
    table = common.read("tables/opf_voltages").query(f"transformer == 'sd{number}'")
    figure = common.new_figure(3.6)
    for axes, (leg, (label, _, _)) in zip(
        figure.subplots(1, 2, sharey=True), LEGS.items(), strict=True
    ):
        for model, colour, marker in (("socp", BLUE, "o"), ("socp-paper", ORANGE, "s")):
            rows = table[(table.leg == leg) & (table.model == model)]
            buses = [bus.partition("_")[2] or "tx" for bus in rows.bus]
            axes.plot(
                buses,
                rows.model_pu,
                marker,
                color=colour,
                markersize=7,
                fillstyle="none",
                label=f"OPF, {model}",
            )
            axes.plot(
                buses,
                rows.opendss_pu,
                marker,
                color=colour,
                markersize=2.5,
                label=f"OpenDSS at the setpoints of {model}",
            )
        axes.plot(buses, rows.before_pu, "x", color=GREY, markersize=5, label="OpenDSS before")
        if table.before_pu.min() < VMIN:
            common.draw_limits(axes, VMIN)
        axes.set(
            title=f"Secondary {number}: {label}",
            xlabel="Transformer (tx), poles (p) and houses (h)",
        )
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.axes[0].set_ylabel("Voltage (pu)")
    common.legend_below(figure, 3)
    common.save(figure, f"opf_secondary{number}")


def draw() -> None:
    _draw_loads()
    for number in SHOWN:
        _draw_voltages(number)


if __name__ == "__main__":
    common.main(run, draw)
