"""The paper's OPF models: the linear primary and C-L-TSL, with L-ST or SOCP-ST between them."""

import numpy as np

from harness.formulations.cvxpy_program import CvxpyProgram
from harness.formulations.grid import Grid, Prediction, loss_matrices
from harness.formulations.lossless import LosslessModel
from harness.formulations.program import Expression, Program
from harness.formulations.transformer import SocpSt
from harness.network.arrays import BASE_KVA, Array, Sparse, diagonal, pick
from harness.network.ders import Fleet
from harness.network.model import Kind, Network

# Lossless flows leave out the losses downstream, so a rating keeps this share free for them.
LOSS_ALLOWANCE = 0.03


class ConvexGrid(Grid):
    def __init__(self, network: Network, fleet: Fleet, start_kva: Array, model: str) -> None:
        super().__init__(network, fleet, start_kva)
        self.model = LosslessModel(self.network)
        self.widen = Sparse(pick(self.model.columns, self.model.passive.matrix.shape[1]).T)
        relaxed = model != "linear" and len(network.center_taps.name)
        self.socp_st = SocpSt(self.model, primary_cone=model == "socp") if relaxed else None
        self.current = self.model.current()
        self.rated = self.network.ratings.by_current @ self.current

    def build(self, program: Program, p_kw: Expression, q_kvar: Expression) -> None:
        assert isinstance(program, CvxpyProgram)
        self.program, model = program, self.model
        self.x = program.variable(np.zeros(len(model.columns)))
        equations = model.equations(self.fixed_power)
        residual = self._read(equations.matrix[model.rows]) + equations.offset[model.rows]
        for axis, setpoint in enumerate((p_kw, q_kvar)):
            consumed = 1j**axis * model.split @ diagonal(model.factors[:, axis]) @ self.spread
            terms = model.into_balance(consumed)[model.rows][:, : len(self.fleet)]
            residual += program.apply(terms, setpoint)
        if self.socp_st:
            self.ell = program.variable(np.zeros(4 * self.socp_st.count))
            residual += program.apply(self.socp_st.terms()[model.rows], self.ell)
            self.socp_st.add_cones(program, self.x, self.widen, self.ell)
            self.relaxed_losses_kw = self.socp_st.loss_row @ self.ell
        program.require(residual, 0.0, 0.0)

        self.import_kw = (model.import_row() @ self.widen) @ self.x
        self.unseen_losses_kw, core_kw = self._losses(secondary_only=False)
        self.losses_kw = self.unseen_losses_kw + core_kw + self.relaxed_losses_kw
        self.secondary_losses_kw = sum(self._losses(secondary_only=True)) + self.relaxed_losses_kw

    def _read(self, matrix: Sparse) -> Expression:
        return self.program.apply(matrix @ self.widen, self.x)

    def _losses(self, secondary_only: bool) -> tuple[Expression, Expression]:
        """`Pᵀ R P + Qᵀ R Q` of the lossless branches, and the core loss, which grows with v."""
        resistance, conductance = loss_matrices(self.network, secondary_only)
        if self.socp_st:
            resistance = (
                diagonal((self.network.conductors.kind != Kind.CENTER_TAP) * 1.0) @ resistance
            )
        current = self.current @ self.widen
        form = Sparse((current.conj().T @ resistance @ current).real) * BASE_KVA
        e = self.model.no_load
        at_no_load = BASE_KVA * (e.conj() * (conductance @ e)).real
        per_v = at_no_load / np.abs(self.model.node_phasor) ** 2
        core = per_v @ self.x[: self.network.size] + at_no_load.sum()
        return self.program.quadratic((form + form.T) / 2, self.x), core

    def voltage_squared(self, nodes: Array) -> Expression:
        return self._read(self.model.meter.matrix[nodes]) + self.model.meter.offset[nodes]

    def loading(self, ratings: Array) -> tuple[Expression, Expression, Expression]:
        # A current is |S| / |V|, and (1 + v) / 2 stands for |V|.
        voltage = (self.voltage_squared(self.network.ratings.node[ratings]) + 1) / 2
        rated = self.rated[ratings]
        return self._read(rated.real), self._read(rated.imag), (1 - LOSS_ALLOWANCE) * voltage

    def loading_at(self, setpoints_kva: Array) -> Array:
        return self.rated @ self.model.solve(self.power(setpoints_kva))

    def predict(self, setpoints_kva: Array) -> Prediction:
        value = self.program.value
        x = self.widen @ value(self.x)
        gap = value(self.ell) - self.socp_st.implied(x) if self.socp_st else np.zeros(1)
        voltage = ((self.model.meter(x) + 1) / 2)[self.network.ratings.node]
        return Prediction(
            voltage_pu=self.model.magnitude(x),
            metered_pu=self.model.metered(x),
            loading=np.abs(self.rated @ x) / ((1 - LOSS_ALLOWANCE) * voltage),
            losses_kw=value(self.losses_kw).item(),
            secondary_losses_kw=value(self.secondary_losses_kw).item(),
            import_kw=value(self.import_kw + self.unseen_losses_kw).item(),
            relaxation_gap_kw=float(self.socp_st.loss_row @ gap) if self.socp_st else 0.0,
            cone_gap=float(np.abs(gap).max()),
        )
