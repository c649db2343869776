"""--help: the commands by the user's task, and each one's options with an example."""

from collections import defaultdict
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperCommand, TyperGroup

TASKS = {
    "Look at a feeder": {
        "inspect": "bus12",
        "compare": "bus12",
        "secondaries": "Master.dss --services services.csv",
    },
    "Operate it": {
        "opf": "bus12 --ders paper",
        "schedule": "bus12 --steps 8 --step-minutes 30",
        "envelopes": "bus12 --direction import",
    },
    "Plan it": {
        "timeseries": "Master.dss --loads export.csv",
        "upgrade": "bus12",
        "screen": "bus12 --bus s3_h1 --export-kw 5",
        "legs": "bus12 --share-240 0.2 0.5",
    },
    "Check meter data": {"meters": "export.csv --time-zone America/Chicago"},
}
_EXAMPLES = {name: example for commands in TASKS.values() for name, example in commands.items()}
_PLACEHOLDERS = {Path: "FILE", int: "N", float: "X", str: "NAME"}
_NAME_WIDTH = 24


class Commands(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        for task, examples in TASKS.items():
            with formatter.section(task):
                for name, example in examples.items():
                    formatter.write_dl([(name.ljust(11), self.commands[name].help)])
                    formatter.write(f"{'':15}$ splitopf {name} {example}\n")
        _write_options(ctx, formatter)
        formatter.write("\nbus12 is a feeder that comes with splitopf. Each command has --help.\n")


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(str(p.metavar) for p in self.params if _is_argument(p)), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  splitopf {self.name} {_EXAMPLES[str(self.name)]}\n")
        _write_options(ctx, formatter)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _write_options(ctx: Any, formatter: Any) -> None:
    sections, types = defaultdict(list), ctx.command.callback.__annotations__
    for parameter in sorted(ctx.command.get_params(ctx), key=_is_argument, reverse=True):
        title = getattr(parameter, "rich_help_panel", None) or "Options"
        sections["Arguments" if _is_argument(parameter) else title].append(
            _entry(parameter, types.get(parameter.name))
        )
    for title, entries in sections.items():
        with formatter.section(title):
            formatter.write_dl(entries, col_max=_NAME_WIDTH)


def _entry(parameter: Any, annotation: Any) -> tuple[str, str]:
    if _is_argument(parameter):
        return parameter.metavar, get_args(annotation)[1].help
    names, default = " / ".join([*parameter.opts, *parameter.secondary_opts]), parameter.default
    if parameter.is_flag:
        default = parameter.secondary_opts and ("on" if default else "off") or None
    else:
        kind = get_args(annotation)[0]
        names += f" {parameter.metavar or _PLACEHOLDERS[(*get_args(kind), kind)[0]]}"
    if isinstance(parameter.show_default, str):
        default = parameter.show_default
    if default is None:
        return names, parameter.help
    parts = default if isinstance(default, tuple) else [default]
    shown = " ".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts)
    return names, f"{parameter.help} Default: {shown}."
