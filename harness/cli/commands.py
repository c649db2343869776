"""The commands. Each parses its options and calls the public API."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import harness
from harness.cli import options as o
from harness.cli import printing
from harness.cli.help import Command, Commands
from harness.cli.running import Request, run_study, with_groups

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command(cls=Command)(with_groups(function))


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


@command
def inspect(
    request: Request,
    inverters: o.Inverters = None,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a feeder holds, its secondaries and its violations."""
    result = harness.inspect(request.feeder(), inverters=inverters, limits=request.limits())
    if request.out:
        result.save(request.out, report=not request.no_report)
    if json:
        printing.show_json(result, ("secondaries", "violations", "overloads"))
    else:
        printing.show(result, request.out)


@command
def compare(
    request: Request,
    loads: o.Loads,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Measure the paper's models and the exact one against OpenDSS."""
    request.run(harness.compare, loads, jobs=jobs, scheduler=scheduler)


@command
def opf(
    request: Request,
    ders: o.Ders = None,
    model: o.Model = "ac",
    objective: Annotated[
        str,
        Option(
            metavar="NAME",
            help="losses, secondary-losses, curtailment, import or voltage-deviation.",
        ),
    ] = "losses",
    controls: o.Controls = "held",
    enforce_ratings: o.EnforceRatings = False,
    certify: Annotated[
        bool, Option("--certify", help="Prove how near the answer is to the global optimum.")
    ] = False,
) -> None:
    """Find the best setpoints for PV and batteries, at one instant."""
    request.run(
        harness.opf,
        certify=certify,
        ders=ders,
        model=model,
        objective=objective,
        controls=controls,
        enforce_ratings=enforce_ratings,
    )


@command
def schedule(
    request: Request,
    loads: o.Loads,
    span: o.Span,
    ders: o.Ders = None,
    model: o.Model = "ac",
    objective: Annotated[
        str, Option(metavar="NAME", help="Any objective of opf, or cost or peak.")
    ] = "losses",
    prices: Annotated[
        Path | None, Option(help="Table with a time column and a price per kWh.")
    ] = None,
    max_moves: Annotated[
        int | None,
        Option(help="Most steps that a tap or capacitor moves in a day.", show_default="no cap"),
    ] = None,
    window_steps: Annotated[
        int | None, Option(help="Steps kept from each storage window.", show_default="24 h")
    ] = None,
    lookahead_steps: Annotated[
        int | None, Option(help="Further steps that a window sees.", show_default="12 h")
    ] = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    controls: o.Controls = "held",
    enforce_ratings: o.EnforceRatings = False,
) -> None:
    """Dispatch PV and storage over time. Run it again to resume."""
    request.run(
        harness.schedule,
        loads,
        span,
        ders=ders,
        model=model,
        objective=objective,
        controls=controls,
        prices=prices,
        max_moves=max_moves,
        window_steps=window_steps,
        lookahead_steps=lookahead_steps,
        jobs=jobs,
        scheduler=scheduler,
        enforce_ratings=enforce_ratings,
    )


@command
def envelopes(
    request: Request,
    loads: o.Loads,
    span: o.Span,
    direction: Annotated[
        str, Option(metavar="export|import", help="PV, or an EV charger.")
    ] = "export",
    policy: Annotated[
        str, Option(metavar="fair|equal|max-total|alone", help="How customers share the room.")
    ] = "fair",
    cap_kw: Annotated[float, Option(help="Largest limit for one customer.")] = 50.0,
    worsen_pu: o.WorsenPu = 0.0,
    bus: Annotated[
        list[str] | None,
        Option(
            metavar="B", help="A customer's bus, or all. Repeatable.", show_default="the houses"
        ),
    ] = None,
    enforce_ratings: o.EnforceRatings = True,
    jobs: o.Jobs = 1,
) -> None:
    """Find how much more each customer may export or import."""
    request.run(
        harness.envelopes,
        loads,
        span,
        bus=bus,
        direction=direction,
        policy=policy,
        cap_kw=cap_kw,
        jobs=jobs,
        worsen_pu=worsen_pu,
        enforce_ratings=enforce_ratings,
    )


@command
def legs(
    request: Request,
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
) -> None:
    """Bound each 120 V leg's voltage from each house's total load."""
    request.run(harness.legs, meters=meters, share_240=share_240, leg1_share=leg1_share)


@command
def meters(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Smart-meter exports.")],
    reading: o.Files,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Result folder.", show_default="FILE-meters")
    ] = None,
    no_report: o.NoReport = False,
) -> None:
    """Read smart-meter exports, and report on their quality."""
    name = files[0].name.partition(".")[0]
    run_study(harness.meters, files, name, out, no_report, **vars(reading))


@command
def timeseries(
    request: Request,
    loads: o.Loads,
    span: o.Span,
    inverters: o.Inverters = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Find who is outside the limits over time, and for how long."""
    request.run(
        harness.timeseries, loads, span, inverters=inverters, jobs=jobs, scheduler=scheduler
    )


@command
def upgrade(request: Request, loads: o.Loads, span: o.Span, planning: o.Planning) -> None:
    """Find why the limits are broken, and the cheapest fix."""
    request.run(harness.upgrade, loads, span, planning)


@command
def screen(
    request: Request,
    loads: o.Loads,
    span: o.Span,
    planning: o.Planning,
    bus: Annotated[str | None, Option(metavar="B", help="Where one application connects.")] = None,
    export_kw: Annotated[float | None, Option(help="Its size, for PV.")] = None,
    import_kw: Annotated[float | None, Option(help="Its size, for a charger.")] = None,
    battery_kw: Annotated[float | None, Option(help="Its size both ways.")] = None,
    connection: Annotated[
        str | None,
        Option(
            metavar="NAME", help="leg1, leg2, 240, a, b, c or abc.", show_default="the bus's own"
        ),
    ] = None,
    applications: Annotated[
        Path | None, Option(help="Table of name, bus, direction and kw, in queue order.")
    ] = None,
    worsen_pu: o.WorsenPu = 0.002,
    worsen_pct: Annotated[
        float, Option(help="How much worse an existing overload may get, in % of its rating.")
    ] = 1.0,
) -> None:
    """Say yes or no to applications for PV, a battery or a charger."""
    request.run(
        harness.screen,
        loads,
        span,
        planning,
        bus=bus,
        export_kw=export_kw,
        import_kw=import_kw,
        battery_kw=battery_kw,
        connection=connection,
        applications=applications,
        worsen_pu=worsen_pu,
        worsen_pct=worsen_pct,
    )


@command
def secondaries(
    request: Request,
    typical: o.Typical,
    services: Annotated[
        Path | None, Option(help="Table with a row for each customer.", show_default="typical ones")
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same script.")] = 0,
) -> None:
    """Add transformers, drops and houses to a feeder that has none."""
    request.run(harness.secondaries, typical, services=services, seed=seed)
