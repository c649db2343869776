"""What makes long runs quick changes no answer."""

import numpy as np
import pandas as pd
import pytest
from circuits import ders, house, loads, street, transformer, triplex
from referee import Referee, replay

import splitopf
from harness.optimise import dispatch

STEPS = 30
DER = ders(("d", "house", "240", -3, 3, -2, 2))


def metered(steps=STEPS):
    kw = np.random.default_rng(5).uniform(0.5, 6, (2, steps)).round(2)
    times = pd.date_range("2024-06-01", periods=steps, freq="h")
    return pd.DataFrame({"time": times, "house_a": kw[0], "house_c": kw[1]})


@pytest.fixture
def programs(monkeypatch):
    made, new = [], dispatch._new_program
    monkeypatch.setattr(dispatch, "_new_program", lambda *a: made.append(new(*a)) or made[-1])
    return made


@pytest.mark.parametrize("model", ["ac", "socp", "linear"])
def test_a_kept_program_gives_what_a_new_one_gives(model, load, programs):
    feeder, table = load(house()), metered()
    run = splitopf.schedule(feeder, ders=DER, loads=table, model=model)
    assert len(programs) <= 2
    for step in (1, 16, 29):
        alone = splitopf.schedule(feeder, ders=DER, loads=table, model=model, start=step, steps=1)
        assert run.setpoints.loc[step, ["p_kw", "q_kvar"]].tolist() == pytest.approx(
            alone.setpoints.loc[0, ["p_kw", "q_kvar"]].tolist(), abs=2e-3
        )


def test_with_nothing_to_dispatch_there_is_no_program(load, programs):
    assert splitopf.schedule(load(house(1, 1, 1)), ders="none", loads=metered(3), vmin=0.9).ok
    assert not programs


def test_warm_starts_do_not_depend_on_the_jobs(load):
    feeder, options = load(street()), {"ders": "paper", "loads": metered(45)}
    one, two = (splitopf.schedule(feeder, jobs=jobs, **options) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.setpoints, two.setpoints, atol=1e-6)


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_the_objective_chooses_among_the_least_violations(model, write, tmp_path):
    """The second house is at a stiff source, so its DER helps the first by under a millivolt."""
    apart = transformer("u", "src.2.0 y.1.0 y.0.2") + triplex("y", "other")
    apart += "edit vsource.source mvasc3=1000 mvasc1=1050\n"
    file = write(house(14 + 3j, 14 + 3j, 20, apart + loads(0, 0, 4, "other")))
    fleet = ders(("d", "house", "240", -2, 2, -1, 1), ("e", "other", "240", -9, 9, 0, 0))
    result = splitopf.opf(splitopf.load_feeder(file), ders=fleet, model=model)
    assert result.summary["status"] == "infeasible"
    assert result.setpoints.p_kw[1] == pytest.approx(4, abs=0.1)  # its own load, so no loss
    idle = Referee(file).losses_kw()
    assert replay(result, [file], tmp_path / "out").losses_kw() < idle


def test_envelopes_alone_do_not_depend_on_the_jobs():
    feeder = splitopf.load_feeder("bus12")
    one, two = (splitopf.envelopes(feeder, policy="alone", jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.envelopes, two.envelopes, atol=1e-4)
