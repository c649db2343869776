"""`opf`: dispatch the DERs at one instant, and replay the answer in OpenDSS."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import pandas as pd

from harness.errors import InputError, SolveError, require_choice, some
from harness.formulations.custom import Problem
from harness.formulations.dispatch import MODELS, Dispatch, Goal, Step, dispatch
from harness.formulations.objectives import OBJECTIVES
from harness.network.arrays import Array
from harness.network.ders import Fleet
from harness.network.limits import Limits, voltage_band
from harness.network.model import Network
from harness.opendss.circuit import CONTROLS_OFF, Circuit
from harness.opendss.controls import Controls
from harness.opendss.feeder import BaseCase, Feeder, base_case, opened
from harness.opendss.setpoints import Injectors, replay_script
from harness.studies.findings import (
    Assessment,
    bus_table,
    figures_of,
    metered,
    voltage_table,
    with_judged,
)
from harness.studies.fleets import choose_fleet
from harness.studies.results import OpfResult
from harness.studies.summary import count, summarise
from harness.tables.sheet import Source

_DELIVERY_TOLERANCE_KVA = 2e-4
_BINDS_WITHIN = 1e-5
_NOTABLE_GAP = 0.01  # of the secondary losses


def opf(
    feeder: Feeder,
    *,
    ders: Source | None = None,
    model: str = "ac",
    objective: str = "losses",
    limits: Limits | None = None,
    enforce_ratings: bool = False,
    customise: Callable[[Problem], None] | None = None,
) -> OpfResult:
    """The best setpoints, as OpenDSS finds them. `ders` is a table, "paper" or "none"."""
    goal = make_goal(model, objective, limits, enforce_ratings, customise)
    if OBJECTIVES[objective].needs_time:
        raise InputError(f"The objective {objective} spans time. Use schedule, or choose another.")
    base = base_case(feeder)
    network = base.network
    fleet, notes = choose_fleet(base, ders)
    (answer,) = dispatch([Step(network, fleet)], goal)

    injectors = Injectors(base, fleet)
    script = replay_script(injectors, answer.setpoints_kva)
    with opened(base) as circuit:
        circuit.run(line for line in script if not line.startswith("!"))
        circuit.solve()
        replayed = circuit.measure(network)
        delivered = injectors.delivered_kva(circuit)
        moves, with_controls, control_notes = _release_controls(circuit, base, goal)

    assessment = Assessment.of(network, goal.limits, replayed)
    prediction = answer.prediction
    before, after = (figures_of(network, goal.limits, m) for m in (base.measured, replayed))
    setpoints = setpoint_table(fleet, injectors.elements, answer.setpoints_kva, delivered)
    status = status_of(answer, assessment, enforce_ratings)
    summary = summarise(
        "opf",
        feeder,
        {"ders": ders, "customised": bool(customise), **goal_options(goal)},
        _verdict(
            status, goal, assessment, before, after, curtailed_kw(fleet, answer.setpoints_kva)
        ),
        [*notes, *injectors.notes(), *_model_notes(answer, setpoints), *control_notes],
        ok=status == "confirmed",
        status=status,
        ders=len(fleet),
        curtailed_kw=curtailed_kw(fleet, answer.setpoints_kva),
        model_error_pu=model_error_pu(answer, assessment),
        relaxation_gap_kw=prediction.relaxation_gap_kw,
        cone_gap_pu=prediction.cone_gap,
        before=before,
        model={
            "losses_kw": prediction.losses_kw,
            "secondary_losses_kw": prediction.secondary_losses_kw,
            "import_kw": prediction.import_kw,
            **Assessment(network, goal.limits, prediction.metered_pu, prediction.loading).figures(),
        },
        opendss=after,
        with_controls=with_controls,
    )
    voltages = voltage_table(
        network,
        replayed.voltage,
        before_pu=np.abs(base.measured.voltage),
        model_pu=_to_ground(network, prediction.voltage_pu, replayed.voltage),
        opendss_pu=np.abs(replayed.voltage),
    )
    voltages = with_judged(
        voltages,
        network,
        before=metered(network, base.measured.voltage),
        model=prediction.metered_pu,
    )
    tables = {
        "voltages": voltages,
        "setpoints": setpoints,
        **assessment.tables(),
        "binding": _binding(network, goal, answer),
        "control_moves": moves,
        "buses": bus_table(base),
    }
    return OpfResult(summary, tables, {"setpoints.dss": "\n".join(script)})


def _to_ground(network: Network, model: Array, opendss: Array) -> Array:
    """The model's voltages to ground, with each floating section on OpenDSS's own ground.

    Only rounding sets where OpenDSS puts such a section, so no model can predict it. The shift is
    the same for all of a section's nodes, and leaves the model's line-to-line voltages as they are.
    """
    if not np.iscomplexobj(model):
        return model
    nodes = network.nodes
    section = nodes.floating + 1
    offset = np.zeros(section.max() + 1, dtype=complex)
    np.add.at(offset, section, (opendss - model) * nodes.base_volts / np.bincount(section)[section])
    return np.abs(model + (section > 0) * offset[section] / nodes.base_volts)


def make_goal(
    model: str,
    objective: str,
    limits: Limits | None,
    enforce_ratings: bool,
    customise: Callable[[Problem], None] | None = None,
) -> Goal:
    require_choice("model", model, MODELS)
    require_choice("objective", objective, OBJECTIVES)
    return Goal(model, objective, limits or Limits(), enforce_ratings, customise)


def goal_options(goal: Goal) -> dict[str, object]:
    chosen = {"model": goal.model, "objective": goal.objective}
    return {**chosen, "enforce_ratings": goal.enforce_ratings, **asdict(goal.limits)}


def status_of(answer: Dispatch, replayed: Assessment, enforce_ratings: bool) -> str:
    if replayed.holds(enforce_ratings):
        return "confirmed"
    return "replay-violates" if answer.feasible else "infeasible"


def model_error_pu(answer: Dispatch, replayed: Assessment) -> float:
    error = np.abs(answer.prediction.metered_pu - replayed.metered_pu)
    return float(error[replayed.network.nodes.judged].max(initial=0.0))


def curtailed_kw(fleet: Fleet, setpoints_kva: Array) -> float:
    return float((fleet.column("p_max_kw") - setpoints_kva.real)[fleet.curtailable].sum())


def injected_kva(commanded: Array, delivered: Array) -> Array:
    """The setpoints, but what OpenDSS finds for any element that does not follow its own."""
    return np.where(np.abs(delivered - commanded) > _DELIVERY_TOLERANCE_KVA, delivered, commanded)


def setpoint_table(
    fleet: Fleet, elements: list[str], commanded: Array, delivered: Array
) -> pd.DataFrame:
    injected = injected_kva(commanded, delivered)
    return pd.DataFrame(
        {
            "name": fleet.labels("name"),
            "element": elements,
            "bus": fleet.labels("bus"),
            "connection": fleet.labels("connection"),
            "p_kw": injected.real,
            "q_kvar": injected.imag,
            "p_max_kw": fleet.column("p_max_kw"),
            "command_kw": commanded.real,
            "command_kvar": commanded.imag,
        }
    )


def _verdict(
    status: str,
    goal: Goal,
    replayed: Assessment,
    before: dict[str, float],
    after: dict[str, float],
    curtailed: float,
) -> str:
    remaining = replayed.in_words(with_overloads=goal.enforce_ratings)
    if status == "infeasible":
        return (
            "No dispatch was found that meets the limits. "
            f"The one of least violation leaves {remaining}."
        )
    if status == "replay-violates":
        advice = "" if goal.model == "ac" else " Use --model ac."
        return f"The {goal.model} model meets the limits, but OpenDSS finds {remaining}.{advice}"
    key, words = {
        "secondary-losses": ("secondary_losses_kw", "Secondary losses go"),
        "import": ("import_kw", "Import goes"),
    }.get(goal.objective, ("losses_kw", "Losses go"))
    effect = f"{words} from {before[key]:,.2f} to {after[key]:,.2f} kW."
    if goal.objective == "curtailment" or curtailed > 0.005:
        effect += f" {curtailed:,.2f} kW is curtailed."
    if after["overloads"]:
        effect += f" Ratings are not enforced, and it finds {replayed.in_words()}."
    return f"OpenDSS confirms the limits. {effect}"


def _model_notes(answer: Dispatch, setpoints: pd.DataFrame) -> list[str]:
    notes, prediction = [], answer.prediction
    if abs(prediction.relaxation_gap_kw) > _NOTABLE_GAP * abs(prediction.secondary_losses_kw) > 0:
        notes.append(
            f"The relaxation is not tight: its transformer losses differ by "
            f"{prediction.relaxation_gap_kw:+.3g} kW from those that its own flows imply."
        )
    short = (setpoints.p_kw != setpoints.command_kw) | (setpoints.q_kvar != setpoints.command_kvar)
    if short.any():
        notes.append(
            f"In OpenDSS, {some(setpoints.name[short])} does not deliver its setpoint, as happens "
            "outside vminpu–vmaxpu. p_kw is what it delivers and command_kw what it is told."
        )
    return notes


def _binding(network: Network, goal: Goal, answer: Dispatch) -> pd.DataFrame:
    """The limits that hold the objective back, with what easing each would gain."""
    nodes, ratings, prediction = network.nodes, network.ratings, answer.prediction
    low, high = voltage_band(goal.limits, nodes)
    transformer, unit = network.transformer_of(), OBJECTIVES[goal.objective].unit
    per_volt = answer.prices.voltage / (nodes.base_volts * nodes.reference_span)
    rows = [
        (
            nodes.name[k],
            limit,
            transformer[k],
            answer.prices.voltage[k],
            per_volt[k],
            f"{unit}/V",
        )
        for limit, edge in (("vmin", low), ("vmax", high))
        for k in np.flatnonzero(np.abs(prediction.metered_pu - edge) < _BINDS_WITHIN)
    ]
    rows += [
        (
            ratings.label[k],
            "rating",
            "",
            answer.prices.loading[k],
            answer.prices.loading[k] / ratings.amps[k],
            f"{unit}/A",
        )
        for k in np.flatnonzero(goal.enforce_ratings & (np.abs(prediction.loading - 1) < 1e-4))
    ]
    columns = ["name", "limit", "transformer", "shadow_price_per_pu", "shadow_price", "unit"]
    # With limits that cannot be met, the multipliers price the violation and not the objective.
    table = pd.DataFrame(rows if answer.feasible else [], columns=columns)
    return table.sort_values("shadow_price_per_pu", ascending=False, ignore_index=True)


def _release_controls(
    circuit: Circuit, base: BaseCase, goal: Goal
) -> tuple[pd.DataFrame, dict[str, object] | None, list[str]]:
    """The second replay: what regulators and capacitors do once they act on the dispatch."""
    controls = Controls(circuit.dss)
    moves = pd.DataFrame(columns=["element", "held", "moves_to"])
    if not controls or base.control_mode == CONTROLS_OFF:
        return moves, None, []
    try:
        settled = circuit.let_controls_act(base.control_mode)
    except SolveError as error:
        return moves, None, [f"With the controls acting there is no solution. {error}"]
    held, now = base.positions.described(), controls.positions().described()
    moved = [
        (name, held[name], position) for name, position in now.items() if position != held[name]
    ]
    measured = circuit.measure(base.network)
    assessment = Assessment.of(base.network, goal.limits, measured)
    holds = assessment.holds(goal.enforce_ratings)
    figures: dict[str, object] = {"moved": len(moved), "settled": settled, "limits_hold": holds}
    notes = []
    if moved:
        outcome = (
            "the limits hold"
            if holds
            else f"OpenDSS finds {assessment.in_words(goal.enforce_ratings)}"
        )
        notes.append(
            f"{'With' if holds else 'Warning: with'} the controls acting, "
            f"{count(len(moved), 'device moves', 'devices move')} "
            f"({some((name for name, _, _ in moved), 3)}) and {outcome}."
        )
    table = pd.DataFrame(moved, columns=moves.columns)
    return table, figures | figures_of(base.network, goal.limits, measured), notes
