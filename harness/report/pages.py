"""What each command's page is called, which tables it shows, and what it says to do next."""

from typing import NamedTuple


class Page(NamedTuple):
    title: str
    next_step: str
    tables: dict[str, str]


_PROBLEMS = {"violations": "Voltage violations", "overloads": "Overloads"}
_BASE_PROBLEMS = {name: f"{title} in the base case" for name, title in _PROBLEMS.items()}
PAGES = {
    "inspect": Page(
        "Feeder overview",
        "Click a transformer on the map to see its houses and legs.",
        {**_PROBLEMS, "secondaries": "Secondaries, worst first"},
    ),
    "compare": Page(
        "Model accuracy",
        "Where the linear model's error is a large part of the band, use --model ac.",
        {"accuracy": "Accuracy", **_BASE_PROBLEMS},
    ),
    "opf": Page(
        "Optimal power flow",
        "To apply it, run setpoints.dss after the feeder in OpenDSS. Injection is positive.",
        {
            "violations": "Voltage violations after the dispatch",
            "overloads": "Overloads after the dispatch",
            "setpoints": "Setpoints, largest first",
            "controls": "Taps and capacitors",
            "binding": "Limits that bind",
            "control_moves": "What moves once the controls act",
        },
    ),
    "schedule": Page(
        "Schedule",
        "setpoints.csv has every DER at every step. Injection is positive.",
        {
            "violations": "Voltage violations, worst over all steps",
            "overloads": "Overloads, worst over all steps",
            "steps": "Steps, worst first",
            "controls": "Taps and capacitors",
            "ders": "DERs, busiest first",
        },
    ),
    "envelopes": Page(
        "Operating envelopes",
        "Each limit is further power at unity power factor.",
        {"envelopes": "Envelopes, smallest first", **_BASE_PROBLEMS},
    ),
    "legs": Page(
        "Unknown leg loading",
        "Start measuring at the top of the table of houses.",
        {
            "houses": "Where measuring the split settles the most",
            "bands": "Bands, worst first",
            **_BASE_PROBLEMS,
        },
    ),
    "upgrade": Page(
        "Upgrades",
        "To apply the plan, run upgrades.dss after the feeder in OpenDSS.",
        {
            "unmended": "What no allowed remedy mends",
            "upgrades": "The work, dearest first",
            "causes": "Causes of each violation, worst first",
            "overloads": "Overloads before the work",
        },
    ),
    "screen": Page(
        "Interconnection screen",
        "FERC's screens are shown for comparison. The verdict is OpenDSS's.",
        {
            "applications": "Applications, failures first",
            "fixes": "The cheapest fixes",
            **_BASE_PROBLEMS,
        },
    ),
    "secondaries": Page(
        "Secondaries",
        "Give secondaries.dss after the feeder's own scripts to any command.",
        {
            "services": "What was given, and what was assumed",
            "transformers": "Transformers, most loaded first",
            **_PROBLEMS,
        },
    ),
    "meters": Page(
        "Meter data quality",
        "To run a feeder on these files, give them to timeseries as --loads, with a --meter-map.",
        {
            "meters": "Meters, least complete first",
            "gaps": "Gaps, longest first",
            "conflicts": "Conflicting readings",
        },
    ),
    "timeseries": Page(
        "Time series",
        "Drag across a chart to zoom in, and click a customer's row to see its secondary.",
        {
            "customers": "Customers, worst first",
            "equipment": "Lines and transformers, worst first",
            "controls": "Taps and capacitors",
            "inverters": "Energy lost to the inverter curves",
            "meter_errors": "The model against the meters' voltages, worst first",
            "meters": "Where each meter is placed",
        },
    ),
}
