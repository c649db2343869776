"""What every command does around its study: load the feeder, save, print, and set the exit code."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import harness
from harness import lazy
from harness.cli import options as o
from harness.cli import printing

if TYPE_CHECKING:
    from harness.progress import Progress

LIMITS_NOT_MET, INTERRUPTED = 3, 130
CHECKPOINT = ".checkpoint.sqlite"


@dataclass(frozen=True)
class Request:
    """The options that every command takes."""

    feeders: o.Feeders
    out: o.Out = None
    no_report: o.NoReport = False
    load_mult: o.LoadMult = None
    vmin: o.Vmin = 0.95
    vmax: o.Vmax = 1.05
    primary_vmin: o.PrimaryVmin = 0.95
    primary_vmax: o.PrimaryVmax = 1.05

    def limits(self) -> "harness.Limits":
        return harness.Limits(
            vmin=self.vmin,
            vmax=self.vmax,
            primary_vmin=self.primary_vmin,
            primary_vmax=self.primary_vmax,
        )

    def feeder(self) -> "harness.Feeder":
        from harness.opendss import crashes

        with crashes.reported():
            return harness.load_feeder(*self.feeders, load_mult=self.load_mult)

    def run(self, study: Callable[..., "harness.Result"], *groups: Any, **options: Any) -> None:
        """Call a study of the public API with the command's own options, and groups of them."""
        limits, feeder = self.limits(), self.feeder()
        options |= {name: value for group in groups for name, value in vars(group).items()}
        run_study(study, feeder, feeder.name, self.out, self.no_report, limits=limits, **options)


def run_study(
    study: Callable[..., "harness.Result"],
    subject: Any,
    name: str,
    out: Path | None,
    no_report: bool,
    **options: Any,
) -> None:
    from harness.results.claim import claimed
    from harness.results.folder import require_writable
    from harness.workers.checkpoint import discard

    folder = out or Path(f"{re.sub(r'[^a-zA-Z0-9_-]+', '_', name)[:80]}-{study.__name__}")
    require_writable(folder)
    with _interruptible(folder), claimed(folder):
        with printing.progress_bars() as progress:
            offered: dict[str, Progress | Path] = {
                "progress": progress,
                "checkpoint": folder / CHECKPOINT,
            }
            wanted = inspect.signature(study).parameters
            taken = {key: value for key, value in offered.items() if key in wanted}
            result = study(subject, **taken, **options)
        result.save(folder, report=not no_report)
        if "checkpoint" in taken:
            discard(folder / CHECKPOINT)
    printing.show(result, folder if no_report else folder / "report.html")
    if not result.ok:
        raise typer.Exit(LIMITS_NOT_MET)


@contextmanager
def _interruptible(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        advice = "This command cannot resume, so running it again starts from the beginning."
        if (folder / CHECKPOINT).exists():
            advice = f"The finished steps are kept in {folder}. Run the same command to resume."
        print(f"Stopped. {advice}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass among a command's parameters, after its own."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    shown = [parameter for name, parameter in declared.items() if name not in groups]
    shown += [
        parameter for of_group in reversed(fields.values()) for parameter in of_group.values()
    ]
    shown.sort(key=lambda parameter: parameter.default is not parameter.empty)

    @wraps(command)
    def spread(**given: Any) -> None:
        lazy.import_without_pandas("harness.opendss.engine")
        made = {n: group(**{f: given.pop(f) for f in fields[n]}) for n, group in groups.items()}
        command(**made, **given)

    spread.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return spread
