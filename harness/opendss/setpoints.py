"""Setpoints as OpenDSS commands."""

import re
from collections.abc import Iterable
from math import sqrt

import numpy as np

from harness.network.arrays import GROUND, Array
from harness.network.ders import Der, Fleet
from harness.network.model import Network
from harness.opendss.circuit import ITERATION_LIMITS, Circuit
from harness.opendss.engine import activate
from harness.opendss.feeder import BaseCase
from harness.opendss.passive import as_complex
from harness.opendss.syntax import quote

# At exactly 0 kW a Storage element idles, and draws its idling loss from the grid.
_NOT_IDLE_KW = 1e-9


def terminal_properties(
    network: Network, terminals: tuple[tuple[int, int], ...], volts: float, delta: bool = False
) -> str:
    """`phases`, `bus1`, `conn` and `kv` of an element with a device on each pair of nodes."""
    phases = len(terminals)
    delta |= len({second for _, second in terminals}) > 1
    nodes = [first for first, _ in terminals]
    if not (delta and phases > 2):
        nodes.append(terminals[-1][1])
    bus = network.buses.name[network.nodes.bus[max(nodes)]]
    numbers = (0 if node == GROUND else network.nodes.number[node] for node in nodes)
    kv = volts / 1000 * (sqrt(3) if phases in (2, 3) and not delta else 1)
    bus1 = quote(".".join([bus, *map(str, numbers)]))
    return f"phases={phases} bus1={bus1} conn={'delta' if delta else 'wye'} kv={float(kv)!r}"


def fresh_names(class_name: str, wanted: Iterable[str], taken: set[str]) -> list[str]:
    """Element names that hold only letters, digits and underscores, and are not in use."""
    names = []
    for name in wanted:
        stem = unique = f"{class_name}.{re.sub(r'[^a-z0-9_]', '_', name.lower())[:80]}"
        count = 1
        while unique in taken:
            count += 1
            unique = f"{stem}_{count}"
        taken.add(unique)
        names.append(unique)
    return names


class Injectors:
    """The OpenDSS elements that carry a fleet's setpoints.

    The feeder's own elements are edited. A stand-in takes the place of one that an InvControl
    has limited, because OpenDSS keeps that limit after the control is disabled, and of one that
    is not dispatched but would not keep its output by itself.
    """

    def __init__(self, base: BaseCase, fleet: Fleet, over_time: bool = False) -> None:
        self.base, self.fleet = base, fleet
        dispatched = set(fleet.labels("element"))
        self.pinned = [
            k
            for k, der in enumerate(base.resources)
            if der.element not in dispatched
            and (der.element in base.controllers or (over_time and der.battery))
        ]
        taken = set(base.element_names)
        self.elements = [
            der.element
            if der.element and der.element not in base.watt_limited
            else fresh_names(
                "storage" if der.battery and over_time else "generator", [f"der_{der.name}"], taken
            )[0]
            for der in fleet.ders
        ]
        held = (f"held_{base.resources[k].name}" for k in self.pinned)
        self.stand_ins = fresh_names("generator", held, taken)

    def _all(self, fleet: Fleet, resources: tuple[Der, ...]) -> list[tuple[Der, str]]:
        ders = [*fleet.ders, *(resources[k] for k in self.pinned)]
        return list(zip(ders, self.elements + self.stand_ins, strict=True))

    def notes(self) -> list[str]:
        controllers = self.base.controllers
        overridden = {controllers.get(name, "") for name in self.fleet.labels("element")} - {""}
        held = {controllers.get(self.base.resources[k].element, "") for k in self.pinned} - {""}
        return [
            *(
                f"The control of {name} is overridden by the dispatch."
                for name in sorted(overridden)
            ),
            *(
                f"The control of {name} is held at its output before the dispatch."
                for name in sorted(held)
            ),
        ]

    def definitions(self) -> list[str]:
        """Commands that make every element ready to take a setpoint."""
        controls = sorted(set(self.base.controllers.values()))
        commands = [f"disable {quote(c)}" for c in controls if not c.startswith("generator.")]
        for der, element in self._all(self.fleet, self.base.resources):
            if element == der.element:
                commands.append(f"edit {quote(element)} {_obedience(der, element)}")
                continue
            if der.element:
                commands.append(f"disable {quote(der.element)}")
            law = der.law
            commands.append(
                f"new {element} "
                + terminal_properties(
                    self.base.network, der.terminals, der.rated_volts, law.single_phase_delta
                )
                + f" vminpu={law.vminpu!r} vmaxpu={law.vmaxpu!r} {_nameplate(der, element)}"
                + _obedience(der, element)
            )
        return commands

    def commands(self, fleet: Fleet, setpoints_kva: Array, resources: tuple[Der, ...]) -> list[str]:
        """Commands that apply the setpoints. `resources` say what the held elements do."""
        values = [*setpoints_kva.tolist(), *(resources[k].output_kva for k in self.pinned)]
        return [
            f"edit {quote(element)} {_setpoint(der, element, kva)}"
            for (der, element), kva in zip(self._all(fleet, resources), values, strict=True)
        ]

    def delivered_kva(self, circuit: Circuit) -> Array:
        powers = (activate(circuit.dss, element).Powers() for element in self.elements)
        return np.array([-as_complex(terminals).sum() for terminals in powers], dtype=complex)


def _obedience(der: Der, element: str) -> str:
    """What makes an element follow its setpoint, and not a shape or a rule of its own."""
    return (
        f"model={der.law.model} "
        + {
            "generator": "status=fixed forceon=yes",
            "pvsystem": "%cutin=0 %cutout=0",
            "storage": "dispmode=external %cutin=0 %cutout=0",
        }[element.partition(".")[0]]
    )


def _nameplate(der: Der, element: str) -> str:
    if not (der.battery and element.startswith("storage.")):
        return ""
    battery = der.battery
    kw = max(-der.p_min_kw, der.p_max_kw, 1e-3)
    kva = 2 * max(kw, abs(der.q_min_kvar), abs(der.q_max_kvar))  # the dispatch keeps the real one
    return (
        f"kwrated={kw!r} kva={kva!r} kvarmax={kva!r} kvarmaxabs={kva!r} kwhrated={battery.kwh!r} "
        f"kwhstored={battery.stored_kwh!r} %reserve={100 * battery.reserve_kwh / battery.kwh!r} "
        f"%effcharge={100 * battery.charge_efficiency!r} "
        f"%idlingkw={100 * battery.idling_kw / kw!r} "
        f"%effdischarge={100 * battery.discharge_efficiency!r} "
    )


def _setpoint(der: Der, element: str, kva: complex) -> str:
    kw = kva.real
    if element.startswith("pvsystem."):
        return f"%pmpp={100 * kw / der.pmpp_kw if der.pmpp_kw else 0.0!r} kvar={kva.imag!r}"
    if element.startswith("storage.") and der.battery and abs(kw) < _NOT_IDLE_KW:
        is_empty = der.battery.stored_kwh <= der.battery.reserve_kwh
        kw = -_NOT_IDLE_KW if is_empty else _NOT_IDLE_KW
    return f"kw={kw!r} kvar={kva.imag!r}"


def replay_script(injectors: Injectors, setpoints_kva: Array) -> list[str]:
    """The lines of setpoints.dss."""
    base = injectors.base
    return [
        "! Written by splitopf. Run it after the feeder's own scripts.",
        "! Hold the controls where the base case left them.",
        f"set mode=snap {ITERATION_LIMITS}",
        f"set controlmode=off tolerance={base.tolerance} loadmult={base.engine_load_mult!r}",
        *base.positions.commands(),
        "! Prepare the elements that inject.",
        *injectors.definitions(),
        "! Apply the setpoints. Injection is positive.",
        *injectors.commands(injectors.fleet, setpoints_kva, base.resources),
        "solve",
    ]
