"""Taps and capacitors in `schedule`, against plain OpenDSS."""

import numpy as np
import pandas as pd
import pytest
from circuits import ders
from dials import FEEDER, PLANT, positions, put
from referee import Referee

import splitopf

DAY = "new loadshape.day npts=8 interval=6 mult=[.3 .9 1.25 .6 .25 1.2 .8 .4]\nbatchedit load..* daily=day"


def by_step(result):
    return [
        dict(zip(rows.element, rows.position, strict=True))
        for _, rows in result.controls.groupby("step")
    ]


@pytest.mark.parametrize("fleet", ["none", PLANT], ids=["none", "plant"])
def test_in_a_schedule_acting_controls_get_there_by_themselves(fleet, variant):
    result = splitopf.schedule(
        splitopf.load_feeder(file := variant(DAY)), ders=fleet, controls="acting"
    )
    assert result.ok
    referee = Referee(file).run("new generator.g bus1=far kv=12.47 kw=0 kvar=0")
    start = positions(referee)
    put(referee.run("set mode=daily stepsize=6h number=1 controlmode=static"), start)
    for step, expected in enumerate(by_step(result)):
        for row in result.setpoints.query("step == @step").itertuples():
            referee.run(f"edit generator.g kw={row.p_kw} kvar={row.q_kvar}")
        assert positions(referee.run("solve")) == expected
        assert referee.import_kw() == pytest.approx(result.steps.import_kw[step], abs=0.01)
    assert (
        sum(result.summary["moves"].values())
        == np.abs(pd.DataFrame([start, *by_step(result)]).diff()).sum().sum()
        > 0
    )


BATTERY = ders(("cell", "far", "abc", -300, 300, -100, 100), kwh=2000)


@pytest.mark.parametrize(
    ("mode", "fleet"), [("optimised", "none"), ("optimised", PLANT), ("optimised", BATTERY), ("acting", PLANT)],
    ids=["none", "plant", "battery", "acting"],
)  # fmt: skip
def test_a_cap_on_moves_is_kept_and_a_run_resumes(mode, fleet, variant, tmp_path):
    feeder = splitopf.load_feeder(file := variant(DAY))
    options = {"ders": fleet, "controls": mode, "objective": "import", "max_moves": 3}
    whole = splitopf.schedule(feeder, **options)
    assert whole.ok
    referee = Referee(file)
    moves = pd.DataFrame([positions(referee), *by_step(whole)]).diff().abs()[1:]
    assert 0 < moves.groupby(np.arange(8) // 4).sum().max().max() <= 3
    referee.run(
        "new generator.g bus1=far kv=12.47 kw=0 kvar=0", "set mode=daily stepsize=6h number=1"
    )
    for step, setting in enumerate(by_step(whole)):
        for row in whole.setpoints.query("step == @step").itertuples():
            referee.run(f"edit generator.g kw={row.p_kw} kvar={row.q_kvar}")
        voltage = put(referee, setting).run("solve").pu(whole.voltages.query("limited"))
        assert 0.95 - 1e-5 < voltage.min() == pytest.approx(whole.steps.v_min_pu[step], abs=1e-6)

    def interrupt(task, done, total):
        if done >= 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        splitopf.schedule(feeder, checkpoint=tmp_path / "steps", progress=interrupt, **options)
    resumed = splitopf.schedule(feeder, checkpoint=tmp_path / "steps", **options)
    assert resumed.summary["resumed_steps"] == 4
    for name in ("controls", "setpoints"):
        pd.testing.assert_frame_equal(resumed.table(name), whole.table(name), atol=1e-3)


def test_a_cap_needs_controls_that_take_part():
    with pytest.raises(splitopf.InputError, match="--max-moves"):
        splitopf.schedule(splitopf.load_feeder(FEEDER), steps=1, max_moves=3)
