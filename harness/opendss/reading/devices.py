"""Loads, PV, storage and generators, read as two-terminal devices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite, sqrt

import numpy as np

from harness.errors import UnsupportedError
from harness.network.arrays import BASE_KVA, text
from harness.network.laws import Law, Laws
from harness.network.model import Devices
from harness.opendss.engine import Dss, each, is_yes, number, numbers, visit

FIXED, EXEMPT = 1, 2  # a load's status
GENERATING_CLASSES = ("generator", "pvsystem", "storage")


@dataclass
class Appliance:
    """One OpenDSS element that draws or injects power."""

    name: str
    pairs: list[tuple[int, int]]
    rated_volts: float
    kva: complex  # nominal consumption
    law: Law


def read_devices(dss: Dss) -> Devices:
    appliances = [*_loads(dss), *each_generating(dss)]
    phases = np.array([len(appliance.pairs) for appliance in appliances], dtype=int)
    each_phase = np.repeat(np.arange(len(phases)), phases)
    share = 1 / phases[each_phase]
    return Devices(
        element=text(a.name for a in appliances)[each_phase],
        terminals=np.array([p for a in appliances for p in a.pairs], dtype=int).reshape(-1, 2),
        rated_volts=np.array([a.rated_volts for a in appliances])[each_phase],
        share=share,
        power=np.array([a.kva for a in appliances], dtype=complex)[each_phase] * share / BASE_KVA,
        laws=Laws.of([appliances[k].law for k in each_phase]),
    )


def _loads(dss: Dss) -> Iterator[Appliance]:
    loads, multiplier, growth = dss.Loads, dss.Solution.LoadMult(), Growth(dss)
    for name in each(loads):
        model = loads.Model()
        law = _law(
            model,
            loads.Vminpu(),
            loads.Vmaxpu(),
            number(dss, "vlowpu"),
            (loads.CVRwatts(), loads.CVRvars()) if model == 4 else (0.0, 0.0),
            tuple(loads.ZipV()) if model == 8 else (),
        )
        scale = growth.of_active_load() * (1.0 if loads.Status() in (FIXED, EXEMPT) else multiplier)
        kva = complex(scale * loads.kW(), (1.0 if has_fixed_q(model) else scale) * loads.kvar())
        yield _appliance(dss, f"load.{name}", loads.kV(), loads.IsDelta(), kva, law)


_law = lru_cache(maxsize=256)(Law)


def has_fixed_q(model: int) -> bool:
    """Load models 6 and 7 keep their kvar whatever scales their kW."""
    return model in (6, 7)


class Growth:
    """The factors by which loads have grown in the solution's year."""

    def __init__(self, dss: Dss) -> None:
        self.dss, self.year = dss, dss.Solution.Year()
        self.factors = {"": (1 + dss.Solution.PctGrowth() / 100) ** (self.year - 1)}
        dss.Circuit.SetActiveClass("growthshape")
        for name in dss.ActiveClass.AllNames() if self.year and dss.ActiveClass.Count() else ():
            dss.ActiveClass.Name(name)
            years, rates = np.round(numbers(dss, "year")), numbers(dss, "mult")
            # Each rate holds from its own year until the next one's.
            passed = np.arange(years[0], self.year) if len(years) else years
            rate_of = np.searchsorted(years, passed, side="right") - 1
            self.factors[name.lower()] = float(np.prod(np.take(rates, rate_of)))

    def of_active_load(self) -> float:
        return self.factors[self.dss.Loads.Growth().lower()] if self.year else 1.0


def active_kva(dss: Dss) -> complex:
    """What the active element draws in the present solution."""
    powers = np.asarray(dss.CktElement.Powers()).tolist()
    return complex(sum(powers[::2]), sum(powers[1::2]))


def each_generating(dss: Dss) -> Iterator[Appliance]:
    """Each generator, PV system and storage unit, which stays active while it is looked at."""
    for class_name in GENERATING_CLASSES:
        for name in visit(dss, class_name):
            delta = dss.Properties.Value("conn").lower() in ("delta", "ll")
            law = Law(
                model=int(number(dss, "model")),
                vminpu=number(dss, "vminpu"),
                vmaxpu=number(dss, "vmaxpu"),
                generates=True,
                single_phase_delta=delta and dss.CktElement.NumPhases() == 1,
            )
            output = _output_kva(dss, class_name, law.model)
            yield _appliance(dss, name, number(dss, "kv"), delta, -output, law)


def _output_kva(dss: Dss, class_name: str, model: int) -> complex:
    if class_name == "storage":
        return complex(number(dss, "kw"), number(dss, "kvar"))
    if class_name == "pvsystem":
        return complex(dss.PVsystems.kW(), dss.PVsystems.kvar())
    if is_yes(dss, "usefuel") and abs(active_kva(dss)) < 1e-9:
        return 0j  # the tank is empty, though the generator still reports its kW
    # Models 4 and 5 keep their kvar whatever scales their kW.
    kvar = number(dss, "kvar") if model in (4, 5) else dss.Generators.kvar()
    return complex(dss.Generators.kW(), kvar)


def _appliance(dss: Dss, name: str, kv: float, delta: bool, kva: complex, law: Law) -> Appliance:
    if not kv > 0:
        raise UnsupportedError(f"{name} has kV={kv:g}. Give it its rated voltage.")
    nodes = [node - 1 for node in dss.CktElement.NodeRef().tolist()]
    phases = dss.CktElement.NumPhases()
    pairs = [(nodes[k], nodes[(k + 1) % len(nodes) if delta else -1]) for k in range(phases)]
    if not all(map(isfinite, (kva.real, kva.imag, kv))):
        raise UnsupportedError(f"{name} has a power that is not a number. Check its kW and pf.")
    volts = 1000 * kv / (sqrt(3) if phases in (2, 3) and not delta else 1)
    return Appliance(name, pairs, volts, kva, law)
