"""Sharing headroom among customers: the largest x with `usage x ≤ 1` and `0 ≤ x ≤ cap`."""

import numpy as np

from harness.errors import SolveError
from harness.network.arrays import Array, Sparse

_FAIR_ITERATIONS = 600
_FAIR_TOLERANCE = 1e-4
_OVERFULL = 1.002
_NEW_ROWS = 1500
_NEGLIGIBLE = 2e-6


def allocate(policy: str, usage: Array, cap: Array) -> Array:
    """`usage` has no negative entry. Rows join the problem only once they are broken."""
    x = cap.astype(float)
    rows = np.zeros(len(usage), dtype=bool)
    for _ in range(40):
        used = usage @ x.astype(usage.dtype)
        broken = np.flatnonzero((used > _OVERFULL) & ~rows)
        if not len(broken) or policy == "equal":
            break
        # The worst row of each customer covers the most ground with the fewest rows.
        rows[broken[np.unique(usage[broken].argmax(axis=0))]] = True
        rows[broken[np.argsort(-used[broken])[:30]]] = True
        if rows.sum() > _NEW_ROWS:
            rows[broken[np.argsort(-used[broken])[: _NEW_ROWS // 5]]] = True
        x = (_fair if policy == "fair" else _max_total)(usage[rows], cap)
    most = float((usage @ x.astype(usage.dtype)).max(initial=0.0))
    return x / most if most > _OVERFULL else x


def _fair(usage: Array, cap: Array) -> Array:
    """Maximise Σ log x. At the optimum x = 1 / (prices · usage); only full rows have a price."""
    prices = np.ones(len(usage), dtype=usage.dtype)
    for _ in range(_FAIR_ITERATIONS):
        x = np.minimum(cap, 1 / np.maximum(prices @ usage, 1e-20)).astype(usage.dtype)
        used = usage @ x
        if used.max() < 1 + _FAIR_TOLERANCE and prices @ np.abs(1 - used) < _FAIR_TOLERANCE * len(
            x
        ):
            break
        prices = np.maximum(prices * used**1.5, 1e-8)
    # What is left of an excess comes off the customers who cause it, and not off everyone.
    excess = np.maximum(used, 1)[:, None]
    return x / np.where(usage * x > 1e-4, excess, 1).max(axis=0).astype(float)


def _max_total(usage: Array, cap: Array) -> Array:
    from scipy.optimize import linprog

    reach = np.minimum(cap, 1 / np.maximum(usage.max(axis=0), 1e-20))
    scaled = usage * reach
    small = scaled < _NEGLIGIBLE
    found = linprog(
        -reach / reach.max(),
        A_ub=Sparse(scaled * ~small),
        b_ub=1 - (scaled * small).sum(axis=1),
        bounds=(0, 1),
    )
    if not found.success:
        raise SolveError(f"The envelopes' linear program failed: {found.message}")
    return np.clip(found.x, 0, 1) * reach
