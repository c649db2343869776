"""What a dispatch minimises. Each objective is written once, for every model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from harness.models.grid import Grid
from harness.models.program import Expression, Program
from harness.network.arrays import Array

# DERs at one house are nearly interchangeable; this cost per kW at full output picks one answer.
EFFORT = 2e-5
_IMPORT_BESIDE_PEAK = 1e-3
_PRIMARY_WEIGHT = 0.02


@dataclass(frozen=True)
class Variables:
    """One step's part of a program."""

    grid: Grid
    p_kw: Expression
    q_kvar: Expression
    price: float  # relative to the mean price
    price_size: Expression  # its absolute value, perhaps as a parameter


class Totals(NamedTuple):
    """What the objectives depend on, in a solved step."""

    losses_kw: float
    secondary_losses_kw: float
    import_kw: float
    curtailed_kw: float
    voltage_pu: Array  # of the nodes that limits apply to
    price: float


@dataclass(frozen=True)
class Objective:
    unit: str
    of_step: Callable[[Program, Variables], Expression]
    of_totals: Callable[[Totals], float]
    needs_time: bool = False


def _secondary_losses(_: Program, step: Variables) -> Expression:
    # A relaxed primary must pay something for the losses that it could invent.
    return step.grid.secondary_losses_kw + _PRIMARY_WEIGHT * step.grid.relaxed_primary_kw


def _curtailment(program: Program, step: Variables) -> Expression:
    grid = step.grid
    available = program.parameter(lambda: grid.fleet.column("p_max_kw"))
    unused = program.times(-1.0 * grid.fleet.curtailable, step.p_kw - available)
    # An invented loss must cost more than the curtailment that it would stand in for.
    return program.total(unused) + 2 * step.grid.relaxed_losses_kw


def _deviation(program: Program, step: Variables) -> Expression:
    """(v - 1) / 2 is |V| - 1 to first order, and it is convex in every model."""
    squared = step.grid.voltage_squared(np.flatnonzero(step.grid.network.nodes.judged))
    return program.sum_squares(50 * (squared - 1)) + step.grid.relaxed_losses_kw


def _import(_: Program, step: Variables) -> Expression:
    return step.grid.import_kw + step.grid.unseen_losses_kw


def _cost(_: Program, step: Variables) -> Expression:
    grid = step.grid
    if step.price >= 0:
        return step.price_size * (grid.import_kw + grid.unseen_losses_kw)
    # A reward for losses is not convex, and the cones would invent them.
    return -step.price_size * (grid.import_kw - 2 * grid.relaxed_losses_kw)


OBJECTIVES = {
    "losses": Objective("kW", lambda _, step: step.grid.losses_kw, lambda t: t.losses_kw),
    "secondary-losses": Objective("kW", _secondary_losses, lambda t: t.secondary_losses_kw),
    "curtailment": Objective("kW", _curtailment, lambda t: t.curtailed_kw),
    "import": Objective("kW", _import, lambda t: t.import_kw),
    "voltage-deviation": Objective(
        "%²", _deviation, lambda t: float(((50 * (t.voltage_pu**2 - 1)) ** 2).sum())
    ),
    "cost": Objective(
        "kW at the mean price", _cost, lambda t: t.price * t.import_kw, needs_time=True
    ),
    "peak": Objective("kW", _import, lambda t: t.import_kw, needs_time=True),
}


def objective_terms(name: str, program: Program, steps: list[Variables]) -> list[Expression]:
    """Each step's part of the objective."""
    terms = [OBJECTIVES[name].of_step(program, step) for step in steps]
    if name != "peak" or len(steps) == 1:
        return terms
    peak = program.variable(np.zeros(1))
    for step in steps:
        program.require(step.grid.import_kw - peak, upper=0.0)
    return [program.total(peak) + _IMPORT_BESIDE_PEAK * term for term in terms]


def effort(program: Program, step: Variables) -> Expression:
    grid = step.grid

    def weight() -> Array:
        return np.sqrt(EFFORT / grid.fleet.size_kva)

    rest = program.parameter(
        lambda: weight() * grid.fleet.column("p_max_kw") * grid.fleet.curtailable
    )
    p, q = map(partial(program.times, program.parameter(weight)), (step.p_kw, step.q_kvar))
    return program.sum_squares(p - rest) + program.sum_squares(q)
