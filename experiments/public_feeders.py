"""Where the public feeders are. docs/feeders.md says where each comes from."""

import os
from pathlib import Path

_P1 = "smartds-p1udt21301/substations/*/*"
FEEDERS = {
    "iowa240": ["iowa240/Master.dss"],
    "p12udt1277": ["smartds-p12udt1277/OpenDSS/Master.dss"],
    "p12udt1277-pv": ["smartds-p12udt1277/PVDeployments/*.dss"],
    "p7udt173": ["smartds-p7udt173/OpenDSS/Master.dss"],
    "p7udt173-pv": ["smartds-p7udt173/PVDeployments/*.dss"],
    "p1udt21301": [f"{_P1}/Master.dss"],
    "p1udt21301-pv": [f"{_P1}/Master.dss", f"{_P1}/hc_pv_deployments/*/*/*/*.dss"],
    "sfo3": ["smartds-sfo3/Master.dss"],
    "ieee8500": ["ieee/8500-Node/Master-unbal.dss"],
    "ieee8500-balanced": ["ieee/8500-Node/Master.dss"],
    "cdpsm": ["ieee13-cdpsm/IEEE13_CDPSM.dss"],
    "ieee13": ["ieee/13Bus/IEEE13Nodeckt.dss"],
    "ieee34": ["ieee/34Bus/ieee34Mod1.dss"],
    "ieee37": ["ieee/37Bus/ieee37.dss"],
    "ieee123": ["ieee/123Bus/IEEE123Master.dss"],
    "ckt5": ["epri-ckt5/Master_ckt5.dss"],
}


def feeders_folder() -> Path:
    default = Path(__file__).parents[2] / "shared" / "feeders"
    return Path(os.environ.get("SPLITOPF_FEEDERS", default)).resolve()


def scripts_of(name: str) -> list[Path]:
    """A feeder's scripts in order. A pattern that matches nothing stays, to fail by name."""
    folder = feeders_folder()
    return [min(folder.glob(pattern), default=folder / pattern) for pattern in FEEDERS[name]]
