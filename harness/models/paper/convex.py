"""The paper's OPF models: a linear or SDP primary, C-L-TSL, and L-ST or SOCP-ST between."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from harness.errors import SolveError
from harness.models.exact.power_flow import PowerFlow
from harness.models.exact.reduction import eliminate, find_corridors
from harness.models.grid import TIGHT_RANK_GAP, Grid, Prediction, loss_matrices
from harness.models.paper.lossless import LosslessModel
from harness.models.paper.sdp_primary import SdpPrimary
from harness.models.paper.socp_st import SocpSt
from harness.models.program import ConicProgram, Expression, Program
from harness.network.arrays import BASE_KVA, Array, Sparse, diagonal, pick
from harness.network.ders import Fleet
from harness.network.model import Kind, Network

# Lossless flows leave out the losses downstream, so a rating keeps this share free for them.
LOSS_ALLOWANCE = 0.03


class ConvexGrid(Grid):
    """Its unknowns are the lossless model's, followed by SOCP-ST's ℓ and the SDP's blocks."""

    def __init__(
        self, network: Network, fleet: Fleet, start_kva: Array, levers: Sequence[Sparse], model: str
    ) -> None:
        super().__init__(network, fleet, start_kva, levers)
        # The last setpoints, the levers' travel, and the lossless unknowns once they are solved.
        self.last: tuple[Array, Array, Array | None] = start_kva, np.zeros(len(levers)), None
        self.model = lossless = LosslessModel(
            self.network, around=self._start() if model == "sdp" else None
        )
        self.sdp = (
            SdpPrimary(lossless, np.abs(self.fixed_power) + abs(self.spread) @ fleet.size_kva)
            if model == "sdp"
            else None
        )
        relaxed = model != "linear" and len(network.center_taps.name)
        self.socp_st = SocpSt(lossless, primary_cone=model != "socp-paper") if relaxed else None
        self.current = lossless.current()
        delivered = [self.current]
        if self.socp_st:  # rate a winding by what it delivers, which invented losses cannot hide
            unit = diagonal(np.exp(1j * np.angle(lossless.flow_phasor)))
            delivered.append(-(unit @ self.socp_st.winding_loss.conj())[: self.current.shape[0]])
        self.rated = self.network.ratings.by_current @ sparse.hstack(delivered, format="csr")

        self.built_power, self.can_move = self.fixed_power, not (self.sdp or lossless.slope.any())
        equations = lossless.equations(self.fixed_power)
        self.width = equations.matrix.shape[1]
        terms = [self.socp_st.terms()] if self.socp_st else []
        self.matrix = sparse.hstack([equations.matrix, *terms], format="csr")
        self.offset = equations.offset
        self.is_steadied, self.first_block = False, self.matrix.shape[1]
        if self.sdp:
            self.matrix, self.offset, self.rows, columns = self.sdp.replace_primary(
                self.matrix, self.offset
            )
            self.expand = Sparse(pick(columns, self.matrix.shape[1]).T)
            self.shift = np.zeros(self.matrix.shape[1])
        else:
            self._reduce()

    def _start(self) -> Array | None:
        try:
            voltage = PowerFlow(self.network).solve().voltage
        except SolveError:
            return None
        # A floating section is centred where it is fed, as the blocks have it.
        nodes = self.network.nodes
        for section in np.unique(nodes.floating[nodes.floating >= 0]):
            own = nodes.floating == section
            buses = nodes.bus[own]
            fed = own & np.isin(nodes.bus, buses[~np.isin(self.network.buses.parent[buses], buses)])
            voltage[own] -= voltage[fed].mean() if fed.any() else 0
        return voltage

    def _reduce(self) -> None:
        """Write all unknowns as `expand z + shift`, with as few z and `rows` as possible."""
        model, corridors = self.model, find_corridors(self.network, self.lever_nodes())
        nodes = np.tile(corridors.nodes, 2)
        flows = np.tile(
            np.pad(corridors.conductors, (0, model.flow_count - len(corridors.conductors))), 2
        )
        extra = np.arange(self.width, self.matrix.shape[1])
        columns = np.append(model.columns, extra)
        reduced = eliminate(
            self.matrix[model.rows][:, columns],
            self.offset[model.rows],
            np.append(flows, nodes)[model.rows],
            np.concatenate([nodes, flows, extra < 0])[columns],
        )
        widen = Sparse(pick(columns, self.matrix.shape[1]).T)
        self.expand, self.shift = widen @ reduced.expand, widen @ reduced.shift
        self.rows = model.rows[reduced.rows]

    def build(
        self, program: Program, p_kw: Expression, q_kvar: Expression, travel: Expression
    ) -> None:
        assert isinstance(program, ConicProgram)
        self.program, model = program, self.model
        self.z = program.variable(np.zeros(self.expand.shape[1]))
        residual = self._read(self.matrix[self.rows]) + self.offset[self.rows]
        for axis, setpoint in enumerate((p_kw, q_kvar)):
            consumed = 1j**axis * model.split @ diagonal(model.factors[:, axis])
            terms = model.into_balance(consumed)
            terms.resize((len(self.offset), len(self.fixed_power)))
            residual += program.apply(terms[self.rows] @ self.spread, setpoint)
            residual += program.apply(
                terms[self.rows], program.parameter(partial(self._growth, axis))
            )
        self.unknown_travel = travel
        if self.levers:
            residual += program.apply(model.lever_columns(self.levers)[self.rows], travel)
        program.require(residual, 0.0, 0.0)
        self.relaxed_losses_kw = 0.0
        if self.socp_st:
            self.socp_st.add_cones(program, self._read)
            self.relaxed_losses_kw = self._dot(np.pad(self.socp_st.loss_row, (self.width, 0)))

        self.import_kw = self._dot(model.import_row())
        self.unseen_losses_kw, core_kw = self._losses(secondary_only=False)
        self.losses_kw = self.unseen_losses_kw + core_kw + self.relaxed_losses_kw
        self.secondary_losses_kw = sum(self._losses(secondary_only=True)) + self.relaxed_losses_kw
        if sdp := self.sdp:
            blocks = pick(self.first_block + np.arange(sdp.width), self.matrix.shape[1])
            sdp.add_cones(program, lambda matrix: self._read(matrix @ blocks))
            self.relaxed_primary_kw, self.import_kw, self.steadying_kw = (
                self._dot(row @ blocks) for row in (sdp.loss_row, sdp.import_row, sdp.steadying_row)
            )
            self.losses_kw += self.relaxed_primary_kw
            self.relaxed_losses_kw += self.relaxed_primary_kw

    def _growth(self, axis: int) -> Array:
        """Of each device's P or Q, since the equations were made."""
        change = self.fixed_power - self.built_power
        return change.imag if axis else change.real

    def structure(self) -> Hashable:
        return self.is_steadied

    def _read(self, matrix: Sparse) -> Expression:
        """`matrix` times the leading unknowns."""
        width = matrix.shape[1]
        return (
            self.program.apply(matrix @ self.expand[:width], self.z) + matrix @ self.shift[:width]
        )

    def _dot(self, row: Array) -> Expression:
        return (row @ self.expand[: len(row)]) @ self.z + row @ self.shift[: len(row)]

    def _losses(self, secondary_only: bool) -> tuple[Expression, Expression]:
        """`Pᵀ R P + Qᵀ R Q` of the lossless branches, and the core loss, which grows with v."""
        resistance, conductance = loss_matrices(self.network, secondary_only)
        if self.socp_st:
            is_lossless = self.network.conductors.kind != Kind.CENTER_TAP
            resistance = diagonal(is_lossless * 1.0) @ resistance
        if self.sdp:
            is_linear = ~np.isin(np.arange(resistance.shape[0]), self.sdp.conductors)
            resistance = diagonal(is_linear * 1.0) @ resistance
        form = Sparse((self.current.conj().T @ resistance @ self.current).real) * BASE_KVA
        expand, shift = self.expand[: self.width], self.shift[: self.width]
        reduced = Sparse(expand.T @ form @ expand)
        series = self.program.quadratic((reduced + reduced.T) / 2, self.z)
        series += self._dot(2 * (form @ shift)) - shift @ form @ shift
        e = self.model.no_load
        at_no_load = BASE_KVA * (e.conj() * (conductance @ e)).real
        return series, self._dot(
            at_no_load / np.abs(self.model.node_phasor) ** 2
        ) + at_no_load.sum()

    def real_part(self, rows: Sparse) -> Expression:
        phasors = self.model.phasors()
        return self._read(Sparse((rows @ phasors.matrix).real)) + (rows @ phasors.offset).real

    def phasors(self) -> tuple[Array, Array]:
        setpoints, travel, x = self.last
        flow = PowerFlow(self.network)
        flow.move(self.levers, travel)
        own = self.model.phasors()(self.model.solve(self.power(setpoints)) if x is None else x)
        try:
            return own, flow.solve(self.power(setpoints)).stacked
        except SolveError:
            return own, own

    def voltage_squared(self, nodes: Array) -> Expression:
        return self._read(self.model.meter.matrix[nodes]) + self.model.meter.offset[nodes]

    def loading(self, ratings: Array) -> tuple[Expression, Expression, Expression]:
        # A current is |S| / |V|, and (1 + v) / 2 stands for |V|.
        voltage = (self.voltage_squared(self.network.ratings.node[ratings]) + 1) / 2
        rated = self.rated[ratings]
        return self._read(rated.real), self._read(rated.imag), (1 - LOSS_ALLOWANCE) * voltage

    def loading_at(self, setpoints_kva: Array) -> Array:
        return self.rated[:, : self.width] @ self.model.solve(self.power(setpoints_kva))

    def predict(self, setpoints_kva: Array) -> Prediction:
        value = self.program.value
        unknowns = self.expand @ value(self.z) + self.shift
        x, ell, blocks = np.split(unknowns, [self.width, self.first_block])
        rank_gap, invented_kw = self.sdp.slack(blocks) if self.sdp else (None, 0.0)
        self.slack_blocks = blocks if rank_gap and rank_gap > TIGHT_RANK_GAP else None
        self.last = setpoints_kva, value(self.unknown_travel) if self.levers else np.zeros(0), x
        gap = ell - self.socp_st.implied(x) if self.socp_st else np.zeros(1)
        voltage = ((self.model.meter(x) + 1) / 2)[self.network.ratings.node]
        return Prediction(
            voltage_pu=self.model.magnitude(x),
            metered_pu=self.model.metered(x),
            loading=np.abs(self.rated @ np.append(x, ell)) / ((1 - LOSS_ALLOWANCE) * voltage),
            losses_kw=value(self.losses_kw).item(),
            secondary_losses_kw=value(self.secondary_losses_kw).item(),
            import_kw=value(self.import_kw + self.unseen_losses_kw).item(),
            delivery=self.delivery(self.model.factors_at(x)),
            relaxation_gap_kw=invented_kw
            + (float(self.socp_st.loss_row @ gap) if self.socp_st else 0),
            rank_gap=rank_gap,
            cone_gap=float(np.abs(gap).max()),
        )

    def revise(self) -> bool:
        if not self.sdp or self.slack_blocks is None or self.is_steadied:
            return False
        self.sdp.steady(self.slack_blocks)
        self.is_steadied = True
        return True
