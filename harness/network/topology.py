"""The shape of a feeder: its tree of buses, and its loops."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from harness.errors import UnsupportedError, some
from harness.network.arrays import GROUND, Array, Sparse, groups
from harness.network.model import Buses, Kind, Network


def bus_tree(names: Array, edges: Array, length_km: Array, sources: Array) -> Buses:
    """Each bus's parent and distance on the shortest path from a source."""
    edges, first = np.unique(np.sort(edges, axis=1), axis=0, return_index=True)
    # A zero would read as no edge at all.
    weights = np.maximum(length_km[first], 1e-9)
    graph = Sparse((weights, (edges[:, 0], edges[:, 1])), shape=(len(names), len(names)))
    distance, parent, _ = dijkstra(
        graph, directed=False, indices=sources, return_predecessors=True, min_only=True
    )
    return Buses(names, np.maximum(parent, -1), np.where(np.isfinite(distance), distance, 0.0))


def find_loop(network: Network) -> list[str]:
    """The branches of one loop, or nothing for a radial feeder.

    Branches in parallel are no loop. Nor are phases that take separate paths between two buses,
    or two transformers of one bank, so a loop must close among both the nodes and the buses.
    """
    conductors, nodes = network.conductors, network.nodes
    is_source = conductors.kind == Kind.SOURCE
    live = (conductors.ends != GROUND) & ~nodes.neutral[conductors.ends]
    rows = np.flatnonzero(live[:, 1] & (live[:, 0] | is_source))
    ends, from_root = conductors.ends[rows], ~live[rows]
    if not _cycle(np.where(from_root, len(network.buses.name), nodes.bus[ends])):
        return []
    cycle = _cycle(np.where(from_root, network.size, ends))
    return list(dict.fromkeys(conductors.element[rows[cycle]])) if cycle else []


def require_radial(network: Network) -> None:
    if loop := find_loop(network):
        raise UnsupportedError(
            f"The paper's models need a radial feeder, but these branches form a loop: "
            f"{some(loop, 40)}. Open one of them, or use --model ac."
        )


def _cycle(edges: Array) -> list[int]:
    """The positions of the edges of one cycle."""
    positions = np.flatnonzero(edges[:, 0] != edges[:, 1])
    edges, first = np.unique(np.sort(edges[positions], axis=1), axis=0, return_index=True)
    if not len(edges):
        return []
    count = edges.max() + 1
    if len(edges) == count - (groups(edges, count).max() + 1):
        return []
    graph = Sparse((positions[first] + 1.0, (edges[:, 0], edges[:, 1])), shape=(count, count))
    graph = graph + graph.T
    roots = np.unique(groups(edges, count), return_index=True)[1]
    parent = dijkstra(
        graph, indices=roots, unweighted=True, return_predecessors=True, min_only=True
    )[1]
    closing = next((a, b) for a, b in edges if parent[a] != b and parent[b] != a)
    up, down = (_path_to_root(parent, end) for end in closing)
    while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
        up.pop()
        down.pop()
    ring = up + down[-2::-1]
    return [int(graph[a, b]) - 1 for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]


def _path_to_root(parent: Array, start: int) -> list[int]:
    path = [start]
    while parent[path[-1]] >= 0:
        path.append(parent[path[-1]])
    return path
