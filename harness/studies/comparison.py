"""`compare`: the paper's Models 1 and 3 and the exact model, each held against OpenDSS."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import islice

import numpy as np
import pandas as pd

from harness.errors import SolveError, SplitOpfError, UnsupportedError
from harness.formulations.lossless import LosslessModel
from harness.formulations.lumped import LumpedModel
from harness.formulations.powerflow import PowerFlow, import_kw
from harness.network.arrays import Array
from harness.network.limits import Limits
from harness.network.model import Network
from harness.opendss.feeder import BaseCase, Feeder, base_case
from harness.opendss.timeseries import Condition
from harness.studies.findings import (
    INEXACT_PU,
    base_tables,
    figures_of,
    inexact_warning,
    metered,
    voltage_table,
    with_judged,
)
from harness.studies.parallel import Lost, Progress, run_cases, silent
from harness.studies.results import CompareResult
from harness.studies.summary import count, summarise
from harness.studies.timeline import rows_of
from harness.tables.sheet import Source

MODELS = ("model1", "model3", "ac")
METRICS = (
    "p_error_pct",
    "v_primary_mae_pu",
    "v_secondary_mae_pu",
    "v_secondary_max_pu",
    "v_low_voltage_mae_pu",
    "v_max_pu",
)
UNSUITED_PU = 5e-3
_BATCH = 24


def compare(
    feeder: Feeder,
    *,
    loads: Source | None = None,
    limits: Limits | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> CompareResult:
    """Each model's error in the base case, or its mean over the rows of `loads`."""
    base, limits = base_case(feeder), limits or Limits()
    network, measured = base.network, base.measured
    models = _Models(network)
    solved = models.solve(network.devices.power)
    if loads is None:
        labels, notes = ["base"], list[str]()
        errors = models.errors(solved, measured.voltage, measured.import_kw)[None]
    else:
        labels, errors, notes = _over_conditions(base, loads, jobs, scheduler, progress)
    conditions = pd.DataFrame(errors.reshape(-1, len(METRICS)), columns=METRICS)
    conditions.insert(0, "model", np.tile(MODELS, len(labels)))
    conditions.insert(0, "time", np.repeat(labels, len(MODELS)))
    how = {metric: "max" if "max" in metric else "mean" for metric in METRICS}
    accuracy = conditions.groupby("model", sort=False).agg(how)

    verdict, warnings = _verdict(accuracy, len(labels))
    summary = summarise(
        "compare",
        feeder,
        {"loads": loads, **asdict(limits)},
        verdict,
        [*warnings, *models.notes, *notes],
        conditions=len(labels),
        accuracy=accuracy.to_dict("index"),
        before=figures_of(network, limits, measured),
    )
    columns = {f"{model}_pu": solved[model][0] for model in MODELS}
    voltages = voltage_table(
        network, measured.voltage, opendss_pu=np.abs(measured.voltage), **columns
    )
    voltages = with_judged(voltages, network, **{model: solved[model][1] for model in MODELS})
    tables = {"accuracy": accuracy.reset_index(), "conditions": conditions, "voltages": voltages}
    return CompareResult(summary, base_tables(base, limits) | tables)


def _verdict(accuracy: pd.DataFrame, conditions: int) -> tuple[str, list[str]]:
    lossless, exact = accuracy.loc["model3"], accuracy.loc["ac", "v_max_pu"]
    levels = {"secondary": "the legs", "low_voltage": "low voltage", "primary": "the primary"}
    errors = [(lossless[f"v_{level}_mae_pu"], words) for level, words in levels.items()]
    error, where = next((pair for pair in errors if not np.isnan(pair[0])), (np.nan, ""))
    over = f" over {count(conditions, 'load condition')}" if conditions > 1 else ""
    verdict = (
        f"The paper's linear model is off by {error:.1e} pu on {where}, on average{over}."
        if where
        else "The paper's linear model does not apply to this feeder."
    )
    if not np.isnan(exact):
        verdict += f" The exact model is within {exact:.1e} pu of OpenDSS at every node."
    warnings = []
    if error > UNSUITED_PU:
        warnings.append(
            f"Warning: the lossless model does not suit this feeder. Its mean error of {error:.1e} "
            f"pu is over {UNSUITED_PU:g} pu; use --model ac."
        )
    if exact > INEXACT_PU:
        warnings.append(inexact_warning(exact))
    return verdict, warnings


class _Models:
    """The three models of one network, for any powers."""

    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, []
        self.exact = PowerFlow(network)
        self.lumped = LumpedModel(network, self.exact.no_load[: network.size])
        self.lossless = None
        try:
            self.lossless = LosslessModel(network)
        except UnsupportedError as error:
            self.notes.append(f"Model 3 has no values. {error}")

    def solve(self, power: Array) -> dict[str, tuple[Array, Array, float]]:
        """Each model's voltages to ground, the voltages that are judged, and its import."""
        nothing = np.full(self.network.size, np.nan)
        solved = dict.fromkeys(MODELS, (nothing, nothing, np.nan))
        for model, solve in zip(MODELS, (self._model1, self._model3, self._ac), strict=True):
            try:
                solved[model] = solve(power) or solved[model]
            except SplitOpfError as error:
                self.notes.append(f"{model} has no values. {error}")
        return solved

    def _model1(self, power: Array) -> tuple[Array, Array, float]:
        voltage, imported = self.lumped.solve(power)
        return np.abs(voltage), metered(self.network, voltage), imported

    def _model3(self, power: Array) -> tuple[Array, Array, float] | None:
        if not (model := self.lossless):
            return None
        x = model.solve(power)
        return model.magnitude(x), model.metered(x), float(model.import_row() @ x)

    def _ac(self, power: Array) -> tuple[Array, Array, float]:
        state = self.exact.solve(power)
        return (
            np.abs(state.voltage),
            metered(self.network, state.voltage),
            import_kw(self.network, state),
        )

    def errors(
        self, solved: dict[str, tuple[Array, Array, float]], voltage: Array, true_kw: float
    ) -> Array:
        """A (models, metrics) array."""
        nodes, true = self.network.nodes, metered(self.network, voltage)
        comparable = nodes.judged | (nodes.at_source & ~nodes.neutral)
        rows = []
        for _, judged, imported in solved.values():
            error = np.abs(judged - true)
            known = comparable & ~np.isnan(error)
            primary, legs, low, anywhere = (
                error[at] if at.any() else np.array([np.nan])
                for at in (
                    *(known & (nodes.level == x) for x in ("primary", "secondary", "low_voltage")),
                    known,
                )
            )
            p_error = 100 * abs(imported / true_kw - 1) if true_kw else np.nan
            rows.append(
                (p_error, primary.mean(), legs.mean(), legs.max(), low.mean(), anywhere.max())
            )
        return np.array(rows)


def _over_conditions(
    base: BaseCase, loads: Source, jobs: int, scheduler: str | None, progress: Progress
) -> tuple[list[str], Array, list[str]]:
    timeline = rows_of(base, loads)
    errors = np.full((len(timeline), len(MODELS), len(METRICS)), np.nan)
    remaining = timeline.conditions(base)
    batches = iter(lambda: list(islice(remaining, _BATCH)), [])
    failed: dict[int, str] = {}
    notes, done = list(timeline.notes), 0
    for batch, answer in run_cases(_judge, batches, jobs, scheduler):
        if isinstance(answer, Lost):
            failed |= {condition.step: answer.reason for condition in batch}
        else:
            errors[[condition.step for condition in batch]] = answer
            failed |= {condition.step: condition.error for condition in batch if condition.error}
        done += len(batch)
        progress("Comparing load conditions", done, len(timeline))
    if failed:
        first = min(failed)
        problem = f"{len(failed)} failed, first {timeline.label(first)}: {failed[first]}"
        if len(failed) == len(timeline):
            raise SolveError(f"No load condition has a solution. {problem}")
        notes.append(f"The means leave out some conditions. {problem}")
    return [timeline.label(step) for step in range(len(timeline))], errors, notes


@contextmanager
def _judge() -> Iterator[Callable[[list[Condition]], Array]]:
    """The work of one process: the errors of a batch of conditions."""
    cache: dict[str, _Models] = {}

    def errors_of(condition: Condition) -> Array:
        if condition.error:
            return np.full((len(MODELS), len(METRICS)), np.nan)
        if condition.passive_key not in cache:
            if len(cache) >= 16:
                del cache[next(iter(cache))]
            cache[condition.passive_key] = _Models(condition.passive)
        models = cache[condition.passive_key]
        return models.errors(models.solve(condition.power), condition.voltage, condition.import_kw)

    yield lambda batch: np.array([errors_of(condition) for condition in batch])
