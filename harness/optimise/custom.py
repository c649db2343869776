"""A user's own constraints and objective."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harness.errors import InputError, nearest
from harness.models.program import Bounded, Constraint, Expression, Program
from harness.network.arrays import Array, pick
from harness.optimise.objectives import Variables

_NOT_GIVEN: Any = object()


class OwnPrice(NamedTuple):
    """A named constraint that binds, and what the objective gains per unit of easing it."""

    name: str
    limit: str
    shadow_price: float


class Problem:
    """One step of an OPF just before its solve, as `customise` receives it.

    The quantities are CasADi expressions for `ac` and cvxpy expressions for the other models.
    Sums, multiples and `sum_squares` of them work with both. Assign to `objective` to change it.
    """

    def __init__(
        self,
        program: Program,
        variables: Variables,
        objective: Expression,
        step: int = 0,
        time: str = "",
    ) -> None:
        self._program, self._variables = program, variables
        self._named: list[tuple[str, Bounded, Constraint]] = []
        self.objective: Expression = objective
        self.step, self.time = step, time
        self.der_names: tuple[str, ...] = tuple(variables.grid.fleet.labels("name"))
        self.losses_kw: Expression = variables.grid.losses_kw
        self.import_kw: Expression = variables.grid.import_kw

    def p_kw(self, *ders: str) -> Expression:
        """The real power that the named DERs inject; all of them if none is named."""
        return self._of_ders(self._variables.p_kw, ders)

    def q_kvar(self, *ders: str) -> Expression:
        """The reactive power that the named DERs inject; all of them if none is named."""
        return self._of_ders(self._variables.q_kvar, ders)

    def voltage_squared(self, *nodes: str) -> Expression:
        """The squared per-unit voltage at nodes such as `house7.1`."""
        grid = self._variables.grid
        return grid.voltage_squared(_find("node", nodes, grid.network.nodes.name))

    def total(self, values: Expression) -> Expression:
        """The sum of a vector, with any model."""
        return self._program.total(values)

    def sum_squares(self, values: Expression) -> Expression:
        """The sum of a vector's squares, with any model."""
        return self._program.sum_squares(values)

    def constrain(
        self,
        values: Expression,
        *,
        lower: ArrayLike | None = _NOT_GIVEN,
        upper: ArrayLike | None = _NOT_GIVEN,
        name: str | None = None,
    ) -> None:
        """Require a comparison such as `x <= 100`, or keep every entry of `values` within bounds.

        With a `name`, the result's `binding` table gives its shadow price wherever it binds.
        """
        has_bounds = lower is not _NOT_GIVEN or upper is not _NOT_GIVEN
        wanted = self._comparisons(values)
        if has_bounds and wanted:
            raise InputError("constrain takes a comparison or bounds, but was given both.")
        if has_bounds:
            wanted = [Bounded(values, *(None if b is _NOT_GIVEN else b for b in (lower, upper)))]
        if wanted is None:
            raise InputError(
                "constrain needs a comparison of the problem's quantities that can hold, with "
                "<=, >= or ==, or else lower= or upper=."
            )
        for bounded in wanted:
            constraint = self._program.require(*bounded)
            if name is not None:
                self._named.append((str(name), bounded, constraint))

    def _comparisons(self, values: object) -> list[Bounded] | None:
        if isinstance(values, list | tuple):
            parts = [self._comparisons(item) for item in values]
            return None if None in parts else [bounded for part in parts for bounded in part or ()]
        if isinstance(values, bool | np.bool_):
            return [] if values else None
        return self._program.as_bounds(values)

    def _of_ders(self, values: Expression, names: tuple[str, ...]) -> Expression:
        if not names:
            return values
        return self._program.apply(
            pick(_find("DER", names, self.der_names), len(self.der_names)), values
        )


def own_prices(problem: Problem) -> list[OwnPrice]:
    """The named constraints that bind in a solved problem."""
    program, prices = problem._program, []
    for name, (values, lower, upper), constraint in problem._named:
        multiplier = program.multiplier(constraint)
        if not len(multiplier):
            continue
        bounds = (np.asarray(np.inf if b is None else b) for b in (upper, lower))
        slack = np.abs(program.value(values) - np.where(multiplier > 0, *bounds))
        # An interior-point solver leaves one of the two tiny, and neither exactly zero.
        for k in np.flatnonzero(np.abs(multiplier) > slack):
            label = f"{name}[{k}]" if len(multiplier) > 1 else name
            limit = "upper" if multiplier[k] > 0 else "lower"
            prices.append(OwnPrice(label, limit, float(abs(multiplier[k]))))
    return prices


def _find(kind: str, names: Iterable[str], known: Iterable[str]) -> Array:
    index = {name.lower(): k for k, name in enumerate(known)}
    for name in names:
        if name.lower() not in index:
            raise InputError(f"There is no {kind} '{name}'.{nearest(name, index)}")
    return np.array([index[name.lower()] for name in names], dtype=int)
