import itertools

import numpy as np
import pytest
from circuits import (
    BUS12,
    HEAD,
    REGULATED,
    TAIL,
    ders,
    house,
    loads,
    pv,
    street,
    transformer,
    triplex,
)
from referee import Referee, replay

import harness

MODELS = ["ac", "socp", "socp-paper", "linear"]
SUNNY = house(1, 1, 1, pv(56))


@pytest.mark.parametrize("model", MODELS)
def test_paper_ders_lower_the_losses_in_opendss(model, write, tmp_path):
    file = write(street())
    before = Referee(file).losses_kw()
    result = harness.opf(harness.load_feeder(file), ders="paper", model=model)
    assert result.ok
    assert replay(result, [file], tmp_path / "out").losses_kw() < 0.3 * before
    setpoints = result.setpoints
    assert len(setpoints) == 9
    limit = setpoints.connection.map({"leg1": 1, "leg2": 2, "240": 2})
    assert (setpoints[["p_kw", "q_kvar"]].abs().max(axis=1) <= limit).all()


@pytest.mark.parametrize("objective", ["losses", "import", "voltage-deviation", "curtailment"])
def test_no_point_of_a_brute_force_grid_beats_the_optimum(objective, write):
    file = write(house(6 + 3j, 1, 2))
    table = ders(("a", "house", "leg2", 0, 14, 0, 0), ("b", "house", "240", 0, 24, -6, 6))
    limits = harness.Limits(vmax=1.03)
    result = harness.opf(harness.load_feeder(file), ders=table, objective=objective, limits=limits)
    referee = Referee(file).add_probes(["house.2", "house.1.2"])
    nodes = result.voltages[result.voltages.limited]

    def score(a, b):
        v = referee.draw([-a, -b]).pu(nodes)
        if v.max() > 1.03 + 1e-6 or v.min() < 0.95 - 1e-6:
            return np.inf
        return {
            "losses": referee.losses_kw(),
            "import": referee.import_kw(),
            "voltage-deviation": ((50 * (v**2 - 1)) ** 2).sum(),
            "curtailment": -(a + b).real,
        }[objective]

    grid = itertools.product(np.linspace(0, 14, 8), np.linspace(0, 24, 13), np.linspace(-6, 6, 7))
    best = min(score(a, p + 1j * q) for a, p, q in grid)
    assert np.isfinite(best)
    assert score(*(result.setpoints.p_kw + 1j * result.setpoints.q_kvar)) <= best + 1e-4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "objective", ["secondary-losses", "curtailment", "import", "voltage-deviation"]
)
def test_every_objective_runs_on_every_model(model, objective, load):
    feeder = load(street())
    table = ders(("a", "far", "240", 0, 8, -2, 2), ("b", "other", "leg1", 0, 2, -1, 1))
    exact, result = (
        harness.opf(feeder, ders=table, model=m, objective=objective) for m in ("ac", model)
    )
    assert result.ok
    assert result.setpoints.p_kw.to_numpy() == pytest.approx(exact.setpoints.p_kw, abs=0.8)


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_ders_on_the_primary(model, write, tmp_path):
    file = write(REGULATED)
    table = ders(
        ("three", "pole", "abc", -30, 30, -30, 30), ("one", "pole", "a", 0, 900, -400, 400)
    )
    result = harness.opf(
        harness.load_feeder(file),
        ders=table,
        model=model,
        limits=harness.Limits(vmax=1.1, primary_vmax=1.1),
    )
    assert replay(result, [file], tmp_path / "out").losses_kw() < 0.3
    assert result.setpoints.p_kw[1] == pytest.approx(508, abs=12)


def test_pv_is_curtailed_within_its_kva_circle(write, tmp_path):
    file = write(SUNNY)
    assert Referee(file).volts()["house.1"] > 1.06 * 120
    result = harness.opf(harness.load_feeder(file), objective="curtailment")
    referee = replay(result, [file], tmp_path / "out")
    assert referee.volts()[["house.1", "house.2"]].max() / 120 == pytest.approx(1.05, abs=1e-6)
    output = referee.injected_kva("pvsystem.roof")
    assert output.imag < -1
    assert abs(output) == pytest.approx(56, abs=1e-4)
    assert result.summary["curtailed_kw"] == pytest.approx(56 - output.real, abs=1e-4)


@pytest.mark.parametrize(
    "more",
    [
        "irradiance=0.5",
        "%pmpp=40",
        "irradiance=0.1 %cutin=20 %cutout=20",
        "effcurve=eff",
        "kvarmax=0.2",
        "%pminnovars=20",
    ],
)
def test_pv_never_exceeds_what_is_available(more, write, tmp_path):
    curve = "new xycurve.eff npts=2 xarray=[0.1 1] yarray=[0.8 0.95]\n"
    file = write(house(extra=curve + pv(10, 12, more=more)))
    available = Referee(file).injected_kva("pvsystem.roof").real
    result = harness.opf(harness.load_feeder(file), objective="import")
    replay(result, [file], tmp_path / "out")
    assert result.setpoints.p_kw[0] == pytest.approx(available, abs=1e-3)
    assert result.summary["model_error_pu"] < 1e-6


@pytest.mark.parametrize(("stored", "expected_kw"), [(10, 5.0), (2, -0.05)])
def test_storage_and_generators_are_dispatched(stored, expected_kw, write, tmp_path):
    extra = f"new storage.box phases=1 bus1=house.1.2 kv=0.24 kwrated=5 kva=6 kwhrated=10 kwhstored={stored}\n"
    extra += "new generator.genset phases=1 bus1=house.1 kv=0.12 kw=2 pf=0.9\nset genmult=0.5\n"
    file = write(house(extra=extra))
    result = harness.opf(harness.load_feeder(file), objective="import")
    referee = replay(result, [file], tmp_path / "out")
    assert referee.injected_kva("storage.box").real == pytest.approx(expected_kw, abs=1e-3)
    assert referee.injected_kva("generator.genset").real == pytest.approx(1, abs=1e-3)
    assert result.summary["model_error_pu"] < 1e-6


CURVES = (
    "new xycurve.vv npts=4 xarray=[0.5 0.98 1.02 1.5] yarray=[1 0 0 -1]\n"
    "new xycurve.vw npts=3 xarray=[0.5 1.0 1.1] yarray=[1 1 0]\n"
)


@pytest.mark.parametrize(
    "control", ["mode=voltvar vvc_curve1=vv", "mode=voltwatt voltwatt_curve=vw"]
)
def test_an_invcontrol_is_overridden_or_held_and_the_output_says_so(control, write, tmp_path):
    roof = "new pvsystem.roof phases=2 bus1=house.1.2 kv=0.208 pmpp=24 kva=28\n"
    file = write(house(1, 1, 1, CURVES + roof + f"new invcontrol.smart {control}\n"))
    feeder = harness.load_feeder(file)
    for table, words in ((None, "overridden"), ("paper", "held")):
        result = harness.opf(feeder, ders=table, objective="curtailment")
        replay(result, [file], tmp_path / "out")
        assert any("invcontrol.smart" in note and words in note for note in result.notes)
        assert result.summary["model_error_pu"] < 1e-6
        if table is None:
            assert result.setpoints.p_kw[0] == pytest.approx(24, abs=1e-3)


def test_a_voltage_regulating_generator_is_held_or_dispatched(write, tmp_path):
    file = write(
        house(
            extra="new generator.pv bus1=pole kv=12.47 kw=300 model=3 vpu=1.0 maxkvar=500 minkvar=-500\n"
        )
    )
    for table in (None, "paper"):
        result = harness.opf(harness.load_feeder(file), ders=table)
        replay(result, [file], tmp_path / "out")
        assert result.summary["model_error_pu"] < 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_one_leg_winding_can_overload_alone(model, write, tmp_path):
    file = write(house(1, 1, 0))
    feeder, wide = harness.load_feeder(file), harness.Limits(vmin=0.8, vmax=1.2)
    options = {
        "ders": ders(("d", "x", "leg1", 0, 22, 0, 0)),
        "model": model,
        "objective": "curtailment",
        "limits": wide,
    }
    free = harness.opf(feeder, **options)
    assert free.ok
    assert list(free.overloads.part) == ["winding 2"]
    held = harness.opf(feeder, enforce_ratings=True, **options)
    rated = 1.1 * 12.5 / 0.12  # OpenDSS's normal rating, on half of the nameplate
    amps = replay(held, [file], tmp_path / "out").amps("transformer.t")[2]
    assert held.ok
    assert (0.9999 if model == "ac" else 0.93) * rated < amps < 1.0001 * rated
    assert list(held.binding.limit) == ["rating"]


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_line_ampacity(model, write, tmp_path):
    file = write(house(1, 1, 1, pv(20) + "edit line.house normamps=40\n"))
    result = harness.opf(
        harness.load_feeder(file), model=model, objective="curtailment", enforce_ratings=True
    )
    amps = replay(result, [file], tmp_path / "out").amps("line.house").max()
    assert (39.99 if model == "ac" else 37) < amps < 40.004


@pytest.mark.parametrize("model", MODELS)
def test_limits_that_cannot_be_met_give_the_least_violation(model, write, tmp_path):
    file = write(house(14 + 3j, 14 + 3j, 20))
    result = harness.opf(
        harness.load_feeder(file), ders=ders(("d", "house", "240", -2, 2, -1, 1)), model=model
    )
    assert not result.ok
    assert result.summary["status"] == "infeasible"
    assert (result.setpoints.p_kw[0], result.setpoints.q_kvar[0]) == pytest.approx((2, 1), abs=1e-3)
    volts = replay(result, [file], tmp_path / "out").volts()
    worst = result.violations.iloc[0]
    assert worst.transformer == "t"
    assert worst.outside_volts == pytest.approx(114 - volts[worst.node], abs=1e-5)
    assert set(result.violations.node) == set(volts[volts < 114].index)


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_shadow_prices_match_a_second_solve(model, load):
    feeder = load(house(2, 1, 1))
    options = {
        "ders": ders(("d", "house", "240", 0, 70, 0, 0)),
        "model": model,
        "objective": "curtailment",
    }
    first, eased = (
        harness.opf(feeder, limits=harness.Limits(vmax=v), **options) for v in (1.05, 1.0501)
    )
    gain = first.summary["curtailed_kw"] - eased.summary["curtailed_kw"]
    assert list(first.binding.name) == ["house.2"]
    assert first.binding.shadow_price_per_pu[0] == pytest.approx(gain / 1e-4, rel=0.01)
    assert first.binding.shadow_price[0] == pytest.approx(gain / 0.012, rel=0.01)


def test_a_second_replay_lets_the_controls_act(write, tmp_path):
    file = write(REGULATED)
    table = ders(("plant", "pole", "a", 600, 600, 300, 300))
    result = harness.opf(
        harness.load_feeder(file), ders=table, limits=harness.Limits(vmax=1.1, primary_vmax=1.1)
    )
    referee = replay(result, [file], tmp_path / "out").run("set controlmode=static", "solve")
    referee.dss.Transformers.Name("reg")
    assert list(result.control_moves.element) == ["transformer.reg"]
    assert result.control_moves.moves_to[0] == f"tap {referee.dss.Transformers.Tap():.5f}"
    assert result.summary["with_controls"]["losses_kw"] == pytest.approx(
        referee.losses_kw(), rel=1e-5
    )


def test_a_primary_limit_is_kept_even_when_it_looks_roomy(write, tmp_path):
    file = write(house(extra="new line.spur bus1=pole bus2=farm length=12 units=km r1=1 r0=1\n"))
    limits = harness.Limits(vmin=0.9, vmax=1.02, primary_vmin=0.8, primary_vmax=1.06)
    table = ders(("farm", "farm", "abc", 0, 4000, 0, 0))
    result = harness.opf(
        harness.load_feeder(file), ders=table, objective="curtailment", limits=limits
    )
    volts = replay(result, [file], tmp_path / "out").volts()
    assert result.ok
    assert volts[["farm.1", "farm.2", "farm.3"]].max() / (12470 / 3**0.5) == pytest.approx(
        1.06, abs=1e-6
    )


def test_setpoints_repeat_and_a_feeder_can_be_used_again(tmp_path):
    feeder = harness.load_feeder("bus12")
    first, second = harness.opf(feeder), harness.opf(feeder)
    assert first.setpoints.equals(second.setpoints)
    assert first.setpoints.equals(harness.opf(feeder, ders="paper").setpoints)
    replay(second, [BUS12 / "Master.dss"], tmp_path / "out")


def test_paper_ders_need_secondaries(load):
    with pytest.raises(harness.InputError, match="split-phase"):
        harness.opf(load(HEAD + transformer() + triplex() + loads() + TAIL), ders="paper")
