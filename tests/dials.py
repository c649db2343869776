"""Reading and setting taps and capacitors in plain OpenDSS."""

from circuits import CASES, ders

FEEDER = CASES / "controls.dss"
PLANT = ders(("plant", "far", "abc", 0, 900, -300, 300))


def positions(referee):
    dss, found = referee.dss, {}
    for _ in dss.RegControls:
        found[f"transformer.{dss.RegControls.Transformer()}"] = dss.RegControls.TapNumber()
    for _ in dss.Capacitors:
        found[f"capacitor.{dss.Capacitors.Name()}"] = (
            0 if dss.CktElement.IsOpen(1, 0) else sum(dss.Capacitors.States())
        )
    return found


def put(referee, wanted):
    for element, position in wanted.items():
        if element.startswith("transformer"):
            referee.run(f"edit {element} wdg=2 tap={1 + position / 160}")
        else:
            referee.dss.Capacitors.Name(element.partition(".")[2])
            states = [int(k < position) for k in range(referee.dss.Capacitors.NumSteps())]
            referee.run(
                f"edit {element} states={states}", f"{'close' if position else 'open'} {element} 1"
            )
    return referee
