"""The commands. Each parses its options and calls the public API."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import harness
from harness.cli import options as o
from harness.cli import printing

if TYPE_CHECKING:
    from harness.studies.parallel import Progress

LIMITS_NOT_MET = 3
CHECKPOINT = ".checkpoint.sqlite"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"splitopf {version('splitopf')}")
        raise typer.Exit


@app.callback()
def _splitopf(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Optimal power flow down to the 120/240 V meter, with every answer checked in OpenDSS."""


def _limits(vmin: float, vmax: float, primary_vmin: float, primary_vmax: float) -> "harness.Limits":
    return harness.Limits(
        vmin=vmin, vmax=vmax, primary_vmin=primary_vmin, primary_vmax=primary_vmax
    )


def _run(
    command: str,
    files: list[str],
    load_mult: float | None,
    out: Path | None,
    no_report: bool,
    study: Callable[["harness.Feeder", Path, "Progress"], "harness.Result"],
) -> None:
    from harness.studies.folder import require_writable

    feeder = harness.load_feeder(*files, load_mult=load_mult)
    folder = out or Path(f"{re.sub(r'[^a-zA-Z0-9_-]+', '_', feeder.name)[:80]}-{command}")
    require_writable(folder)
    with printing.progress_bars() as progress:
        result = study(feeder, folder, progress)
    result.save(folder, report=not no_report)
    if command == "schedule":
        with suppress(OSError):
            (folder / CHECKPOINT).unlink()
    printing.show(result, folder / "report.html" if not no_report else folder)
    if not result.ok:
        raise typer.Exit(LIMITS_NOT_MET)


@app.command()
def inspect(
    feeder: o.Feeders,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    out: Annotated[Path | None, Option(help="Also write a result folder.")] = None,
    load_mult: o.LoadMult = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
) -> None:
    """Show what a feeder holds, its secondaries and its violations."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)
    result = harness.inspect(harness.load_feeder(*feeder, load_mult=load_mult), limits=limits)
    if out:
        result.save(out, report=not no_report)
    if json:
        printing.show_json(result, ("secondaries", "violations", "overloads"))
    else:
        printing.show(result, out)


@app.command()
def compare(
    feeder: o.Feeders,
    out: o.Out = None,
    load_mult: o.LoadMult = None,
    loads: o.Loads = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
) -> None:
    """Measure the paper's models and the exact one against OpenDSS."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)

    def study(loaded: "harness.Feeder", _: Path, progress: "Progress") -> "harness.Result":
        return harness.compare(
            loaded, loads=loads, limits=limits, jobs=jobs, scheduler=scheduler, progress=progress
        )

    _run("compare", feeder, load_mult, out, no_report, study)


@app.command()
def opf(
    feeder: o.Feeders,
    out: o.Out = None,
    ders: o.Ders = None,
    model: o.Model = "ac",
    objective: Annotated[
        str,
        Option(
            metavar="NAME",
            help="losses, secondary-losses, curtailment, import or voltage-deviation.",
        ),
    ] = "losses",
    load_mult: o.LoadMult = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
    enforce_ratings: o.EnforceRatings = False,
) -> None:
    """Find the best DER setpoints, and replay them in OpenDSS."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)

    def study(loaded: "harness.Feeder", *_: object) -> "harness.Result":
        return harness.opf(
            loaded,
            ders=ders,
            model=model,
            objective=objective,
            limits=limits,
            enforce_ratings=enforce_ratings,
        )

    _run("opf", feeder, load_mult, out, no_report, study)


@app.command()
def schedule(
    feeder: o.Feeders,
    out: o.Out = None,
    ders: o.Ders = None,
    model: o.Model = "ac",
    objective: Annotated[
        str, Option(metavar="NAME", help="Any objective of opf, or cost or peak.")
    ] = "losses",
    loads: o.Loads = None,
    prices: Annotated[
        Path | None, Option(help="Table with a time column and a price per kWh.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="T", help="First step: a date and time, or hours.")
    ] = None,
    steps: Annotated[int | None, Option(help="Number of steps.", show_default="all")] = None,
    step_minutes: Annotated[
        float | None, Option(help="Length of a step.", show_default="the data's")
    ] = None,
    window_steps: Annotated[
        int | None, Option(help="Steps kept from each storage window.", show_default="24 h")
    ] = None,
    lookahead_steps: Annotated[
        int | None, Option(help="Further steps that a window sees.", show_default="12 h")
    ] = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    load_mult: o.LoadMult = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
    enforce_ratings: o.EnforceRatings = False,
) -> None:
    """Dispatch PV and storage over time. Run it again to resume."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)

    def study(loaded: "harness.Feeder", folder: Path, progress: "Progress") -> "harness.Result":
        return harness.schedule(
            loaded,
            ders=ders,
            model=model,
            objective=objective,
            limits=limits,
            enforce_ratings=enforce_ratings,
            loads=loads,
            prices=prices,
            start=start,
            steps=steps,
            step_minutes=step_minutes,
            window_steps=window_steps,
            lookahead_steps=lookahead_steps,
            jobs=jobs,
            scheduler=scheduler,
            checkpoint=folder / CHECKPOINT,
            progress=progress,
        )

    _run("schedule", feeder, load_mult, out, no_report, study)


@app.command()
def envelopes(
    feeder: o.Feeders,
    out: o.Out = None,
    direction: Annotated[
        str, Option(metavar="export|import", help="PV, or an EV charger.")
    ] = "export",
    policy: Annotated[
        str, Option(metavar="fair|equal|max-total|alone", help="How customers share the room.")
    ] = "fair",
    cap_kw: Annotated[float, Option(help="Largest limit for one customer.")] = 50.0,
    worsen_pu: Annotated[
        float, Option(help="How much worse an existing voltage violation may get.")
    ] = 0.0,
    load_mult: o.LoadMult = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
    enforce_ratings: o.EnforceRatings = True,
) -> None:
    """Find how much more each customer may export or import at 240 V."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)

    def study(loaded: "harness.Feeder", _: Path, progress: "Progress") -> "harness.Result":
        return harness.envelopes(
            loaded,
            direction=direction,
            policy=policy,
            cap_kw=cap_kw,
            limits=limits,
            enforce_ratings=enforce_ratings,
            worsen_pu=worsen_pu,
            progress=progress,
        )

    _run("envelopes", feeder, load_mult, out, no_report, study)


@app.command()
def legs(
    feeder: o.Feeders,
    out: o.Out = None,
    meters: Annotated[
        Path | None,
        Option(help="Table of bus, kw and optionally kvar.", show_default="the feeder's loads"),
    ] = None,
    share_240: Annotated[
        tuple[float, float], Option(metavar="LO HI", help="Range of a house's 240 V share.")
    ] = (0.0, 0.6),
    leg1_share: Annotated[
        tuple[float, float], Option(metavar="LO HI", help="Range of leg 1's share of the rest.")
    ] = (0.3, 0.7),
    load_mult: o.LoadMult = None,
    no_report: o.NoReport = False,
    vmin: o.Vmin = 0.95,
    vmax: o.Vmax = 1.05,
    primary_vmin: o.PrimaryVmin = 0.95,
    primary_vmax: o.PrimaryVmax = 1.05,
) -> None:
    """Bound each leg's voltage when meters give only each house's total."""
    limits = _limits(vmin, vmax, primary_vmin, primary_vmax)

    def study(loaded: "harness.Feeder", _: Path, progress: "Progress") -> "harness.Result":
        return harness.legs(
            loaded,
            meters=meters,
            share_240=share_240,
            leg1_share=leg1_share,
            limits=limits,
            progress=progress,
        )

    _run("legs", feeder, load_mult, out, no_report, study)
