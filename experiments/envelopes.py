"""How much more each house of bus12 may export and import, alone and together."""

import pandas as pd

import splitopf
from experiments import common
from experiments.common import BLUE, GREY, ORANGE

# At midday the feeder has no violation, so each limit shows the network and not an old fault.
LOAD_MULT = 0.45
CAP_KW = 50.0
POLICIES = {
    "alone": ("Alone (hosting capacity)", GREY, "_"),
    "fair": ("Together, fair", BLUE, "o"),
    "equal": ("Together, equal", ORANGE, "."),
}
DIRECTIONS = ("export", "import")


def run() -> None:
    feeder = splitopf.load_feeder("bus12", load_mult=LOAD_MULT)
    tables = [
        splitopf.envelopes(
            feeder, direction=direction, policy=policy, cap_kw=CAP_KW
        ).envelopes.assign(direction=direction, policy=policy)
        for direction in DIRECTIONS
        for policy in POLICIES
    ]
    common.write(pd.concat(tables), "tables/envelopes")


def draw() -> None:
    table, figure = common.read("tables/envelopes"), common.new_figure(4.3)
    for axes, direction in zip(
        figure.subplots(2, sharex=True, sharey=True), DIRECTIONS, strict=True
    ):
        for policy, (label, colour, marker) in POLICIES.items():
            rows = table[(table.direction == direction) & (table.policy == policy)].reset_index()
            number = common.secondary_number(rows.transformer)
            x = rows.index + number  # a gap between secondaries
            axes.plot(
                x,
                rows.limit_kw,
                marker,
                color=colour,
                markeredgewidth=2 if marker == "_" else 0.5,
                label=label,
            )
        cap = f"The cap of {CAP_KW:g} kW"
        axes.axhline(CAP_KW, color="black", linewidth=0.8, linestyle="--", label=cap, zorder=1)
        axes.set(
            title=direction.title(), ylabel=f"Further {direction} (kW)", ylim=(0, 1.08 * CAP_KW)
        )
    centres = x.groupby(number).mean()
    axes.set_xticks(centres, centres.index)
    axes.set_xlabel("Houses of bus12, by secondary")
    common.legend_below(figure, 4)
    common.save(figure, "envelopes")


if __name__ == "__main__":
    common.main(run, draw)
