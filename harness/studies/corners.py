"""Joint envelopes: limits that hold for any mix of customers between zero and their limit.

Each network limit is a row. Its worst corner has the customers who push it at their limit and
the rest at zero. OpenDSS solves those corners, and each row's sensitivities are scaled to agree.
"""

import numpy as np

from harness.errors import SolveError, UnsupportedError
from harness.formulations.allocation import allocate
from harness.formulations.headroom import Headroom
from harness.network.arrays import Array
from harness.opendss.trials import Trials
from harness.studies.hosting import CAP
from harness.studies.parallel import Progress

# Shares of a limit's headroom: what the envelopes aim to use, and what counts as full.
_AIM, _FULL, _SAFE = 0.988, 0.972, 0.996
_ROUNDS, _FREE_ROUNDS = 25, 6
_CORNERS_PER_ROUND = 40
_CLOSE_CORNER = 0.003
_SAMPLES = 100
_CHUNK = 128
MAX_SENSITIVITIES = 600_000_000


class _Rows:
    """Each limit as a share of its base headroom that is used up.

    A voltage has a row for each edge of its band. A loading has one for growing the way it points
    now, and one for the way the customers push it, since export first cancels the load.
    """

    def __init__(self, room: Headroom) -> None:
        self.room = room
        nodes, everything = len(room.nodes), np.arange(len(room.base))
        self.phasor = np.concatenate([everything, everything])
        self.is_inner = np.concatenate([everything < 0, everything < nodes])
        self.is_voltage = self.phasor < nodes
        now, pushed = (np.exp(1j * np.angle(x)) for x in (room.base, room.response_to_all()))
        self.direction = np.concatenate([now, -now[:nodes], pushed[nodes:]])
        self.headroom = self._distance(room.base)

    def _distance(self, phasors: Array) -> Array:
        room, value = self.room, phasors[self.phasor]
        outer, size = room.outer[self.phasor], np.abs(value)
        turned = value * self.direction.conj()
        gap = outer**2 - turned.imag**2
        along = np.where(gap > 0, np.sqrt(np.abs(gap)) - turned.real, outer - size)
        radial = np.where(self.is_inner, size - room.inner[self.phasor], outer - size)
        return np.where(self.is_voltage, radial, along)

    def used(self, phasors: Array) -> Array:
        return 1 - self._distance(phasors) / self.headroom

    def sensitivities(self, progress: Progress) -> Array:
        """The share of each row that one kW of each customer uses."""
        count = len(self.room.customers)
        if count * len(self.phasor) > MAX_SENSITIVITIES:
            raise UnsupportedError(
                f"Joint envelopes for {count:,} customers and {len(self.phasor):,} limits are over "
                f"the limit of {MAX_SENSITIVITIES:,} sensitivities. Use --policy alone."
            )
        table = np.empty((2, len(self.room.base), count), dtype=np.float32)
        weights = (self.direction.conj() / self.headroom).reshape(2, -1, 1)
        for first in range(0, count, _CHUNK):
            some = slice(first, first + _CHUNK)
            change = self.room.response(some).phasors
            for half, weight in zip(table, weights, strict=True):
                half[:, some] = weight.real * change.real - weight.imag * change.imag
            progress("Sensitivities", min(first + _CHUNK, count), count)
        return table.reshape(-1, count)

    def gradient(self, row: int, kw: Array, voltage: Array, phasors: Array) -> Array:
        """One row's sensitivities at another operating point."""
        value, direction = phasors[self.phasor[row]], self.direction[row]
        if self.is_voltage[row]:
            direction = value / abs(value) * (-1 if self.is_inner[row] else 1)
        found = self.room.linearise_at(kw, voltage).gradient(self.phasor[row], value, direction)
        return found / self.headroom[row]


class _Search:
    def __init__(self, room: Headroom, opendss: Trials, progress: Progress) -> None:
        self.room, self.opendss = room, opendss
        self.rows = _Rows(room)
        self.signed = self.rows.sensitivities(progress)
        self.pushing = np.maximum(self.signed, 0)
        self.scale = np.ones(len(self.signed), dtype=np.float32)

    def allocate(self, policy: str, cap: Array) -> Array:
        rows = np.flatnonzero(self.scale * self._linear(cap) > _AIM)
        return allocate(policy, self.pushing[rows] * (self.scale[rows] / _AIM)[:, None], cap)

    def _linear(self, kw: Array) -> Array:
        return self.pushing @ kw.astype(np.float32)

    def solve(self, kw: Array) -> tuple[Array, Array]:
        voltage = self.opendss.voltage(self.room.sign * kw)
        return voltage, self.room.phasors(voltage, self.opendss.loading())

    def worst_use(self, limit_kw: Array) -> Array:
        """What each row uses at its own worst corner, from replays of the tightest corners."""
        linear = self._linear(limit_kw)
        estimate, seen = self.scale * linear, np.full(len(linear), -np.inf)
        # How far each row's own corner is from the nearest one replayed, in linear use.
        gap = np.full(len(linear), np.inf)
        for _ in range(_CORNERS_PER_ROUND):
            doubt = np.where(
                gap > _CLOSE_CORNER * np.maximum(estimate, 1), np.maximum(estimate, seen), 0
            )
            doubt[np.isinf(gap)] *= 2
            row = int(doubt.argmax())
            if doubt[row] < 0.9:
                break
            corner, used = self._climb(row, limit_kw)
            linear[row] = self.pushing[row] @ limit_kw
            seen = np.maximum(seen, used)
            distance = np.maximum(linear - self.signed @ corner.astype(np.float32), 0)
            distance[row] = 0
            nearer = distance < gap
            gap[nearer] = distance[nearer]
            estimate[nearer] = (used + 1.3 * np.maximum(self.scale, 1) * distance)[nearer]
        return np.maximum(estimate, seen)

    def _climb(self, row: int, limit_kw: Array) -> tuple[Array, Array]:
        """A row's corner and its use there. Weak sensitivities can change sign on the way."""
        corner = limit_kw * (self.signed[row] > 0)
        voltage, phasors = self.solve(corner)
        used = self.rows.used(phasors)
        for _ in range(3):
            gradient = self.rows.gradient(row, corner, voltage, phasors)
            better = limit_kw * (gradient > 0)
            if used[row] < 0.5 or gradient @ (better - corner) < _CLOSE_CORNER:
                break
            voltage, phasors = self.solve(better)
            trial = self.rows.used(phasors)
            if trial[row] <= used[row]:
                return corner, np.maximum(used, trial)
            self._learn(row, gradient, better != corner)
            corner, used = better, np.maximum(used, trial)
        return corner, used

    def _learn(self, row: int, gradient: Array, customers: Array) -> None:
        self.signed[row, customers] = gradient[customers]
        self.pushing[row] = np.maximum(self.signed[row], 0)

    def sample(self, limit_kw: Array, random: np.random.Generator, progress: Progress) -> Array:
        """The most that each row uses at seeded corners and inner points."""
        most = np.full(len(self.scale), -np.inf)
        for k in range(_SAMPLES):
            share = random.random(len(limit_kw))
            kw = limit_kw * (share < random.random() ** 0.5 if k % 2 else share)
            voltage, phasors = self.solve(kw)
            used = self.rows.used(phasors)
            if used.max() > max(1, most.max()):
                gradient = self.rows.gradient(row := int(used.argmax()), kw, voltage, phasors)
                self._learn(row, gradient, gradient > self.signed[row])
            most = np.maximum(most, used)
            progress("Sampling in OpenDSS", k + 1, _SAMPLES)
        return most

    def correct(self, limit_kw: Array, used: Array, only_up: bool) -> None:
        linear = self._linear(limit_kw)
        known = (linear > 0.2) | ((used > _AIM) & (linear > 0))
        scale = np.clip(used[known] / linear[known], 0.3, 1e3)
        self.scale[known] = np.maximum(scale, self.scale[known]) if only_up else scale

    def binding(self, limit_kw: Array, used: Array, cap_kw: float) -> list[str]:
        """For each customer, the full row that its own power fills fastest."""
        full = np.flatnonzero(used > min(0.9, used.max() - 1e-9))
        rows = full[(self.pushing[full] * (self.scale * used**8)[full, None]).argmax(axis=0)]
        names = (self.room.name(self.rows.phasor[r], self.rows.is_inner[r]) for r in rows)
        return [CAP if kw == cap_kw else name for kw, name in zip(limit_kw, names, strict=True)]


def joint_envelopes(
    room: Headroom, opendss: Trials, policy: str, cap_kw: float, progress: Progress
) -> tuple[Array, list[str]]:
    search = _Search(room, opendss, progress)
    random = np.random.default_rng(0)
    ceiling = np.full(len(room.customers), cap_kw)
    for turn in range(_ROUNDS):
        progress("Replaying the worst corners", turn, max(turn + 1, _FREE_ROUNDS))
        # After the free rounds the limits only shrink, so the search must end.
        settling = turn >= _FREE_ROUNDS
        limit_kw = search.allocate(policy, ceiling)
        limit_kw[limit_kw > cap_kw * (1 - 1e-6)] = cap_kw
        try:
            used = search.worst_use(limit_kw)
            is_tight = used.max() >= _FULL or np.allclose(limit_kw, ceiling) or turn > _ROUNDS - 8
            if used.max() <= _SAFE and is_tight:
                used = np.maximum(used, search.sample(limit_kw, random, progress))
                if used.max() <= 1:
                    progress("Replaying the worst corners", turn + 1, turn + 1)
                    return limit_kw, search.binding(limit_kw, used, cap_kw)
        except SolveError:  # this corner is beyond voltage collapse
            search.scale *= 1.5
            if np.allclose(limit_kw, ceiling):
                ceiling = limit_kw / 1.5
            continue
        search.correct(limit_kw, used, only_up=settling and used.max() > _SAFE)
        if turn > _ROUNDS - 8:
            ceiling = limit_kw * _AIM / max(used.max(), _AIM)
    raise SolveError("No joint envelopes were found that OpenDSS confirms. Lower --cap-kw.")
