"""Optimal power flow down to the 120/240 V meter, with every answer checked in OpenDSS.

The names in `__all__` are the public API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.errors import InputError, SolveError, SplitOpfError, UnsupportedError
    from harness.formulations.custom import Problem
    from harness.network.limits import Limits
    from harness.opendss.feeder import Feeder, load_feeder
    from harness.studies.comparison import compare
    from harness.studies.inspection import inspect
    from harness.studies.leg_bands import legs
    from harness.studies.operating_envelopes import envelopes
    from harness.studies.optimisation import opf
    from harness.studies.results import (
        CompareResult,
        EnvelopesResult,
        InspectResult,
        LegsResult,
        OpfResult,
        Result,
        ScheduleResult,
        load_result,
    )
    from harness.studies.scheduling import schedule

__all__ = [
    "CompareResult",
    "EnvelopesResult",
    "Feeder",
    "InputError",
    "InspectResult",
    "LegsResult",
    "Limits",
    "OpfResult",
    "Problem",
    "Result",
    "ScheduleResult",
    "SolveError",
    "SplitOpfError",
    "UnsupportedError",
    "compare",
    "envelopes",
    "inspect",
    "legs",
    "load_feeder",
    "load_result",
    "opf",
    "schedule",
]

# Each name is imported on first use, so that `splitopf --help` loads no engine and no solver.
_HOMES = {
    "Feeder": "opendss.feeder",
    "Limits": "network.limits",
    "Problem": "formulations.custom",
    "compare": "studies.comparison",
    "envelopes": "studies.operating_envelopes",
    "inspect": "studies.inspection",
    "legs": "studies.leg_bands",
    "load_feeder": "opendss.feeder",
    "opf": "studies.optimisation",
    "schedule": "studies.scheduling",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute '{name}'")
    home = _HOMES.get(name, "errors" if name.endswith("Error") else "studies.results")
    return getattr(import_module(f"harness.{home}"), name)


def __dir__() -> list[str]:
    return __all__
