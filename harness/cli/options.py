"""The options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_LIMITS = "Limits"

Feeders = Annotated[
    list[str],
    Argument(metavar="FEEDER...", help="OpenDSS scripts, run in order, or bus12 or utility."),
]
Out = Annotated[
    Path | None,
    Option(
        metavar="FOLDER", help="Result folder.", show_default="CIRCUIT-COMMAND; none for inspect"
    ),
]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html.")]
LoadMult = Annotated[float | None, Option(help="Load multiplier, in place of the script's.")]
Jobs = Annotated[int, Option(help="Local processes for independent cases.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the cases on Dask.")]
Ders = Annotated[
    str | None,
    Option(
        metavar="FILE|paper|none",
        help="The PV, batteries and generators to dispatch.",
        show_default="the feeder's own",
    ),
]
Model = Annotated[str, Option(metavar="ac|sdp|socp|socp-paper|linear", help="Model of the feeder.")]
EnforceRatings = Annotated[
    bool,
    Option(
        help="Keep lines and transformer windings within their ratings.", rich_help_panel=_LIMITS
    ),
]
Vmin = Annotated[float, Option(help="Lowest voltage below 1 kV, pu.", rich_help_panel=_LIMITS)]
Vmax = Annotated[float, Option(help="Highest voltage below 1 kV, pu.", rich_help_panel=_LIMITS)]
PrimaryVmin = Annotated[
    float, Option(help="Lowest voltage from 1 kV, pu.", rich_help_panel=_LIMITS)
]
PrimaryVmax = Annotated[
    float, Option(help="Highest voltage from 1 kV, pu.", rich_help_panel=_LIMITS)
]
WorsenPu = Annotated[float, Option(help="How much worse an existing voltage violation may get.")]
Controls = Annotated[
    str, Option(metavar="held|acting|optimised", help="What taps and switched capacitors do.")
]
Inverters = Annotated[
    str | None,
    Option(metavar="volt-var|volt-var-watt", help="Put IEEE 1547's curves on every PV system."),
]


def _of_files(meaning: str, metavar: str) -> Any:
    return Option(help=meaning, metavar=metavar, rich_help_panel="Meter files")


@dataclass(frozen=True)
class Files:
    """How to read tables over time, where they do not say."""

    time_zone: Annotated[
        str | None, _of_files("The meters' zone, such as America/Chicago.", "NAME")
    ] = None
    date_order: Annotated[
        str | None, _of_files("day-first or month-first, for a date like 01/02/2024.", "ORDER")
    ] = None
    units: Annotated[str | None, _of_files("kWh, Wh, MWh, kW, W or MW.", "UNIT")] = None
    channels: Annotated[
        str | None, _of_files("import, export, net or skip: in order, or as LABEL=import.", "LIST")
    ] = None
    stamps: Annotated[
        str | None, _of_files("Whether a time is its interval's start or end.", "start|end")
    ] = None
    interval_minutes: Annotated[float | None, _of_files("Each reading's length.", "M")] = None


@dataclass(frozen=True)
class _Sources:
    loads: Annotated[
        list[Path] | None,
        _of_files("A meter export, or a table with a kW column per load. Repeatable.", "FILE"),
    ] = None
    meter_map: Annotated[Path | None, _of_files("Table of meter, and load or bus.", "FILE")] = None


@dataclass(frozen=True)
class Loads(Files, _Sources):
    """Loads over time."""


@dataclass(frozen=True)
class Span:
    start: Annotated[
        str | None, Option(metavar="T", help="First step: a date and time, or hours.")
    ] = None
    steps: Annotated[int | None, Option(help="Number of steps.", show_default="all")] = None
    step_minutes: Annotated[
        float | None, Option(help="Length of a step.", show_default="the data's")
    ] = None


@dataclass(frozen=True)
class Planning:
    """What `upgrade` and `screen` share."""

    catalogue: Annotated[
        Path | None, Option(help="Table of sizes and prices.", show_default="a generic one")
    ] = None
    remedies: Annotated[
        str | None,
        Option(
            metavar="NAME,...",
            help="Of transformer, conductor, regulator, capacitor, inverter, tap and legs; or all.",
            show_default="all but tap and legs",
        ),
    ] = None
    snapshot: Annotated[
        bool, Option("--snapshot", help="Judge the base case alone, and not the shapes.")
    ] = False
    inverters: Inverters = None
    enforce_ratings: EnforceRatings = True


def _assumed(meaning: str) -> Any:
    return Option(help=meaning, rich_help_panel="Where the table is silent")


@dataclass(frozen=True)
class Typical:
    house_kw: Annotated[float, _assumed("A house's mean share of a lumped load.")] = 5.0
    houses_per_transformer: Annotated[int, _assumed("About how many share one.")] = 4
    transformer_loading: Annotated[float, _assumed("Most load for each kVA of nameplate.")] = 0.7
    transformer_r_pct: Annotated[float, _assumed("Resistance across 240 V.")] = 0.8
    transformer_x_pct: Annotated[float, _assumed("Reactance across 240 V.")] = 1.5
    conductor: Annotated[str, _assumed("A drop's line code, trade name or size.")] = "1/0"
    drop_metres: Annotated[float, _assumed("A drop's mean length.")] = 30.0
    share_240: Annotated[float, _assumed("A house's mean share of 240 V load.")] = 0.4
