"""What `opf` and `schedule` share: the goal of a dispatch, and how its replay is judged."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from harness.errors import require_choice
from harness.formulations.custom import Problem
from harness.formulations.dispatch import MODELS, Dispatch, Goal
from harness.formulations.objectives import OBJECTIVES
from harness.network.arrays import Array
from harness.network.ders import Fleet
from harness.network.limits import Limits
from harness.studies.findings import (
    Assessment,
)

_DELIVERY_TOLERANCE_KVA = 2e-4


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
