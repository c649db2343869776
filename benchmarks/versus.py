"""splitopf and distopf on ieee8500, side by side."""

import shutil
from pathlib import Path

import pandas as pd

from benchmarks.measure import WIDE, Run, measure, median, splitopf
from experiments.public_feeders import scripts_of

ROUNDS = 3
COMMANDS = {
    "compare": (["compare"], 25),
    "opf linear": (["opf", "--ders", "paper", "--model", "linear"], 15),
    "opf socp": (["opf", "--ders", "paper", "--model", "socp"], 8),
    "opf ac": (["opf", "--ders", "paper", "--model", "ac"], 20),
}


def run(scratch: Path, peer_python: Path) -> pd.DataFrame:
    (master,) = scripts_of("ieee8500")
    # Both read a copy, in case the peer writes beside its input.
    feeder = (
        shutil.copytree(master.parent, scratch / "feeder", copy_function=shutil.copyfile)
        / master.name
    )
    feeder.parent.chmod(0o755)
    peer_script, peer_folder = Path(__file__).with_name("peer.py"), scratch / "peer"
    runs: dict[str, list[Run]] = {name: [] for name in ("peer", *COMMANDS)}
    for _ in range(ROUNDS):  # interleaved, so that a slow spell of the machine hits both
        runs["peer"].append(
            measure(peer_python, peer_script, feeder, peer_folder, folder=peer_folder)
        )
        for name, (arguments, _) in COMMANDS.items():
            runs[name].append(splitopf(*arguments, feeder, *WIDE, folder=scratch / name))

    legs = {
        name: pd.read_csv(scratch / name / "out/voltages.csv").query("level == 'secondary'")
        for name in COMMANDS
    }
    peer, failure = median(runs["peer"]), next((r for r in runs["peer"] if r.exit_code), None)
    peer_error = (
        f"failed: {failure.last_words}"
        if failure
        else f"{_peer_error(peer_folder, legs['compare']):.1e}"
    )
    rows = [_row("distopf 1.0.2, linear OPF with no DERs", peer, "", "", peer_error)]
    for name, (_, target) in COMMANDS.items():
        ours, table = median(runs[name]), legs[name]
        columns = ["model3_pu", "ac_pu"] if name == "compare" else ["model_pu"]
        error = " / ".join(f"{(table[c] - table.opendss_pu).abs().mean():.1e}" for c in columns)
        ratio = "–" if failure else f"{peer.seconds / ours.seconds:.1f}"
        rows.append(_row(f"splitopf {name}", ours, ratio, str(target), error))
    return pd.DataFrame(rows)


def _row(name: str, timed: Run, ratio: str, target: str, error: str) -> dict[str, str]:
    return {
        "Process": name,
        "Seconds": f"{timed.seconds:.1f}",
        "Peak MB": f"{timed.peak_mb:.0f}",
        "Times as fast": ratio,
        "Target": target,
        "Mean leg error, pu": error,
        "Exit code": str(timed.exit_code),
    }


def _peer_error(folder: Path, legs: pd.DataFrame) -> float:
    table = pd.read_csv(folder / "voltages.csv").set_index("name")
    theirs = pd.concat([table[f"s{leg}"].add_suffix(f".{leg}") for leg in (1, 2)])
    return (legs.node.map(theirs) - legs.opendss_pu).abs().mean()
