"""The paper's claims, each judged from the saved tables."""

from typing import NamedTuple

from experiments import common
from experiments.accuracy import PAPER
from experiments.common import FEEDERS
from experiments.voltages import outside


class Claim(NamedTuple):
    claim: str
    test: str
    found: str
    holds: bool


def claims() -> list[Claim]:
    accuracy = common.read("accuracy").query("model != 'ac'")
    p_error, legs = accuracy.p_error_pct, accuracy.query("model == 'model3'").v_secondary_mae_pu
    voltages = [common.read(f"tables/voltages_{name}") for name in FEEDERS]
    true = sum(outside(table.opendss_pu).sum() for table in voltages)
    by_model1, by_model3 = (
        sum((outside(table[model]) & outside(table.opendss_pu)).sum() for table in voltages)
        for model in ("model1_pu", "model3_pu")
    )
    alarms = sum(outside(table.model1_pu).sum() for table in voltages)
    opf_error = common.read("opf").set_index("model").worst_voltage_error_pu
    return [
        Claim(
            "Substation error is near 2 %",
            "Models 1 and 3 are between 1 and 3 % on both feeders",
            f"{p_error.min():.2f} to {p_error.max():.2f} %",
            p_error.between(1, 3).all(),
        ),
        Claim(
            "Secondary error is near 1e-3 pu or better",
            "Model 3's mean leg error is under 1.5e-3 pu on both feeders",
            " and ".join(f"{error:.1e}" for error in legs) + " pu",
            (legs < 1.5e-3).all(),
        ),
        Claim(
            "Model 1 is blind to secondary violations",
            "OpenDSS finds violations, and Model 1 flags no node at all",
            f"of {true} violated legs, Model 1 finds {by_model1} and Model 3 finds {by_model3}",
            true > 0 and alarms == 0,
        ),
        Claim(
            "OPF voltages are close to OpenDSS's",
            "Both SOCP models are within 1e-3 pu at every node",
            f"{opf_error['socp-paper']:.1e} pu as printed, {opf_error['socp']:.1e} pu repaired",
            opf_error[["socp", "socp-paper"]].max() < 1e-3,
        ),
    ]


def differences() -> list[str]:
    """A sentence for each figure that is not within a factor of two of the paper's."""
    accuracy = common.read("accuracy").set_index(["feeder", "model"])
    metrics = {"P": "p_error_pct", "V_pri": "v_primary_mae_pu", "V_sec": "v_secondary_mae_pu"}
    ratios: dict[str, list[float]] = {label: [] for label in metrics}
    for key, figures in PAPER.items():
        for (label, metric), theirs in zip(metrics.items(), figures, strict=True):
            if (ratio := accuracy.loc[key, metric] / theirs) > 2 or ratio < 0.5:
                ratios[label].append(ratio)
    ours, paper = accuracy.loc["bus12", "model1"], PAPER["bus12", "model1"]
    primary = common.read("tables/voltages_bus12").query("level == 'primary'")
    ours_drop = 100 * ours.v_primary_mae_pu / ours.p_error_pct
    reasons = {
        "P": "It is the share of the losses that a model leaves out, which grows with the load.",
        "V_pri": (
            "Both models leave a share P of the flow out, so the primary's error is about P times "
            f"its voltage drop. On bus12, V_pri / P is {ours_drop:.1e} "
            f"pu, and the primary's mean drop at peak is {1 - primary.opendss_pu.mean():.1e} pu. "
            f"The paper's Table I gives {100 * paper[1] / paper[0]:.1e} pu, which points to a "
            "primary with almost no drop. Its data are not published, so that cannot be checked."
        ),
        "V_sec": (
            "It grows with the square of the load (see the validity figure), and the paper gives "
            "neither its loads nor its load conditions."
        ),
    }
    return [
        f"**{label}** is {min(found):.2g} to {max(found):.2g} times the paper's. {reasons[label]}"
        if len(found) > 1
        else f"**{label}** is {found[0]:.2g} times the paper's in one row. {reasons[label]}"
        for label, found in ratios.items()
        if found
    ]
