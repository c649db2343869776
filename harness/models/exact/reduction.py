"""Exact elimination of the buses that power only passes through, to shrink an optimisation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from harness.network.arrays import GROUND, Array, Sparse, pick
from harness.network.model import Kind, Network

# A branch's current can go too, unless its impedance is so small that its admittance would
# swamp the equations.
_SMALLEST_IMPEDANCE_PU = 1e-5
_LARGEST_COEFFICIENT = 1e7


@dataclass(frozen=True)
class Corridors:
    nodes: Array  # on buses with no device and no fork
    conductors: Array  # those that feed such a bus
    soft: Array  # the other conductors whose current follows safely from their voltages


def find_corridors(network: Network, kept: Array) -> Corridors:
    """`kept` marks the nodes that must stay, with the conductors that end on them."""
    nodes, conductors, parent = network.nodes, network.conductors, network.buses.parent
    first, second = np.append(nodes.bus, GROUND)[conductors.ends].T
    is_wire = (first != GROUND) & (second != GROUND) & (conductors.kind != Kind.SOURCE)
    fed = np.select(
        [is_wire & (parent[second] == first), is_wire & (parent[first] == second)],
        [second, first],
        GROUND,
    )

    busy = np.zeros(len(parent) + 1, dtype=bool)
    irregular = nodes.at_source | nodes.neutral | (nodes.floating >= 0) | kept
    for buses in (network.device_bus, nodes.bus[irregular], first[fed < 0], second[fed < 0]):
        busy[buses] = True
    # Children before parents: a bus stays if it is busy, or where two used branches meet.
    used, branches = busy.tolist(), [0] * len(busy)
    order = np.argsort(-network.buses.distance_km, kind="stable").tolist()
    parents = parent.tolist()
    for bus in order:
        if used[bus]:
            used[parents[bus]] = True
            branches[parents[bus]] += 1
    passing = np.append((~busy & (np.array(branches) < 2))[:-1], False)

    own = np.full(len(busy), np.inf)
    np.minimum.at(own, fed, np.abs(conductors.impedance.diagonal()))
    along = np.where(np.isfinite(own), own, 0).tolist()
    for bus in reversed(order):
        if passing[parents[bus]]:
            along[bus] += along[parents[bus]]
    soft = (fed >= 0) & ~passing[fed] & (np.array(along)[fed] > _SMALLEST_IMPEDANCE_PU)
    on_irregular = np.append(irregular, False)[conductors.ends].any(axis=1)
    return Corridors(passing[nodes.bus], passing[fed], soft & ~on_irregular)


@dataclass(frozen=True)
class Reduction:
    """`x = expand z + shift`, where z is `x[columns]` and only `rows` are left to satisfy."""

    expand: Sparse
    shift: Array
    rows: Array
    columns: Array


def eliminate(matrix: Sparse, offset: Array, rows: Array, columns: Array) -> Reduction:
    """Solve the masked rows of `matrix x + offset = 0` for the masked columns, if that is safe."""
    width = matrix.shape[1]
    kept = np.flatnonzero(~columns)
    solved = _solve_blocks(
        matrix[rows][:, columns],
        sparse.hstack([matrix[rows][:, kept], Sparse(offset[rows, None])], format="coo"),
    )
    if solved is None:
        everything = np.arange(width)
        return Reduction(pick(everything, width), np.zeros(width), np.arange(len(rows)), everything)
    placed = Sparse(-pick(np.flatnonzero(columns), width).T @ solved)
    expand = Sparse(placed[:, :-1] + pick(kept, width).T)
    return Reduction(expand, placed[:, [-1]].toarray()[:, 0], np.flatnonzero(~rows), kept)


def _solve_blocks(square: Sparse, right: sparse.coo_array) -> Sparse | None:
    """`square⁻¹ right`. Each small block meets few columns, so all blocks share a few solves."""
    size = square.shape[0]
    if size != square.shape[1] or not (size and right.nnz):
        return None
    pattern = abs(square)
    graph = sparse.block_array([[None, pattern], [pattern.T, None]])
    row_block, column_block = np.split(connected_components(graph, directed=False)[1], 2)
    met, entry = np.unique(
        row_block[right.row].astype(np.int64) * right.shape[1] + right.col, return_inverse=True
    )
    block, column = np.divmod(met, right.shape[1])
    slot = np.arange(len(met)) - np.searchsorted(block, block)
    packed = np.zeros((size, slot.max() + 1), dtype=np.result_type(square.dtype, right.dtype))
    packed[right.row, slot[entry]] = right.data
    try:
        packed = splu(sparse.csc_array(square, dtype=packed.dtype), relax=1, panel_size=1).solve(
            packed
        )
    except RuntimeError:
        return None
    if not np.abs(packed).max() < _LARGEST_COEFFICIENT:
        return None
    column_of = np.zeros((row_block.max() + column_block.max() + 1, packed.shape[1]), dtype=int)
    column_of[block, slot] = column
    row, place = np.nonzero(packed)
    return Sparse(
        (packed[row, place], (row, column_of[column_block[row], place])), shape=right.shape
    )
