"""Many what-if solutions of one feeder, with only some injections changing between them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from harness.network.arrays import Array
from harness.network.ders import Fleet
from harness.opendss.running.base_case import BaseCase, opened
from harness.opendss.running.circuit import Circuit
from harness.opendss.running.setpoints import Injectors
from harness.opendss.scripts.syntax import quote


class Trials:
    def __init__(
        self,
        base: BaseCase,
        circuit: Circuit,
        fleet: Fleet,
        without: Iterable[str],
        held: bool = True,
    ) -> None:
        """Unless `held`, the feeder's own DERs go on following their controls."""
        self.network, self.circuit = base.network, circuit
        self.present = np.zeros(len(fleet), dtype=complex)
        self.solves = 0
        injectors = Injectors(base, fleet)
        circuit.run(f"disable {quote(name)}" for name in without)
        circuit.run((injectors.definitions if held else injectors.additions)(self.present))
        self.generators = circuit.dss.Generators
        index = {name.lower(): k for k, name in enumerate(self.generators.AllNames(), start=1)}
        self.index = [index[element.partition(".")[2]] for element in injectors.elements]
        self.held = held

    @cached_property
    def _impedance(self) -> SuperLU | None:
        if self.held:  # over time, the taps move away from those of `network`
            with suppress(RuntimeError):
                return splu(csc_array(self.network.conductors.impedance, dtype=complex))
        return None

    def inject(self, injected_kva: Array) -> None:
        for k in np.flatnonzero(injected_kva != self.present).tolist():
            self.generators.Idx(self.index[k])
            self.generators.kW(injected_kva[k].real)
            self.generators.kvar(injected_kva[k].imag)
        self.present = injected_kva.copy()

    def voltage(self, injected_kva: Array, guess: Array | None = None) -> Array:
        """Solve at these injections, with the controls held."""
        self.inject(injected_kva)
        if guess is not None:
            self.circuit.start_at(self.network, guess)
        self.solves += 1
        self.circuit.solve()
        return self.circuit.voltage(self.network)

    def loading(self) -> Array:
        """The complex loadings of the last solution."""
        return self.circuit.loading(self.network)

    def loading_at(self, voltage: Array) -> Array:
        """The same from its voltages, by Ohm's law. OpenDSS does that too, ten times as slowly."""
        if self._impedance is None:
            return self.loading()
        conductors = self.network.conductors
        current = self._impedance.solve(conductors.incidence @ voltage + conductors.emf)
        return self.network.ratings.loading(voltage, current)


@contextmanager
def trials(base: BaseCase, fleet: Fleet, without: Iterable[str] = ()) -> Iterator[Trials]:
    """The base case with a generator for each DER of the fleet, and some elements disabled."""
    with opened(base) as circuit:
        yield Trials(base, circuit, fleet, without)
