"""A user's own constraints: comparisons, their prices, and schedules."""

import threading

import numpy as np
import pytest
from circuits import by_node, ders, house, street

import splitopf

MODELS = ["ac", "socp", "socp-paper", "linear"]
TWO = ders(("a", "house", "240", -20, 20, 0, 0), ("b", "house", "leg1", -20, 20, 0, 0))


def total(problem):
    return problem.total(problem.p_kw())


# Left alone, the two supply about the house's 12 kW.
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("comparison", "kw"),
    [
        (lambda x: x <= 5, 5),
        (lambda x: np.float64(5) >= x, 5),
        (lambda x: x >= 15, 15),
        (lambda x: x == 7, 7),
        (lambda x: x == 0, 0),
        (lambda x: 2 * x <= x + 3, 3),
        (lambda x: [x >= 1, x <= 4], 4),
    ],
)
def test_a_comparison_holds_in_every_model(model, comparison, kw, load):
    result = splitopf.opf(
        load(house()), ders=TWO, model=model, customise=lambda p: p.constrain(comparison(total(p)))
    )
    assert result.setpoints.p_kw.sum() == pytest.approx(kw, abs=1e-4)


@pytest.mark.parametrize("model", ["ac", "linear"])
def test_a_vector_is_compared_and_priced_entry_by_entry(model, load):
    def customise(problem):
        problem.constrain(problem.p_kw() <= np.array([19, 1]), name="cap")

    result = splitopf.opf(load(house()), ders=TWO, model=model, customise=customise)
    assert result.setpoints.p_kw[1] == pytest.approx(1, abs=1e-4)
    assert list(result.binding.name) == ["cap[1]"]


@pytest.mark.parametrize("model", ["ac", "socp", "linear"])
@pytest.mark.parametrize(
    ("constrain", "kw", "limit"),
    [
        (lambda p, kw: p.constrain(total(p) <= kw, name="sum"), 5, "upper"),
        (lambda p, kw: p.constrain(total(p) >= kw, name="sum"), 18, "lower"),
        (lambda p, kw: p.constrain(total(p) == kw, name="sum"), 18, "lower"),
        (lambda p, kw: p.constrain(total(p), lower=0, upper=kw, name="sum"), 5, "upper"),
    ],
)
def test_the_shadow_price_is_what_a_second_solve_gains(model, constrain, kw, limit, load):
    def solve(kw):
        return splitopf.opf(feeder, ders=TWO, model=model, customise=lambda p: constrain(p, kw))

    feeder = load(house())
    (row,) = solve(kw).binding.itertuples()
    less, more = (solve(kw + step).summary["model"]["losses_kw"] for step in (-0.5, 0.5))
    assert (row.name, row.limit) == ("sum", limit)
    assert row.shadow_price == pytest.approx(abs(more - less), rel=0.02)


@pytest.mark.parametrize("model", ["ac", "linear"])
@pytest.mark.parametrize(
    "mistake",
    [
        lambda p: p.constrain(total(p)),
        lambda p: p.constrain(total(p) <= 1, upper=1),
        lambda p: p.constrain(False),
    ],
)
def test_what_is_no_constraint_is_refused(model, mistake, load):
    with pytest.raises(splitopf.InputError, match="constrain"):
        splitopf.opf(load(house()), ders=TWO, model=model, customise=mistake)
    with pytest.raises(splitopf.InputError, match="constrain"):
        splitopf.schedule(load(house()), ders=TWO, steps=2, model=model, customise=mistake)


@pytest.mark.parametrize(("fleet", "jobs"), [(TWO, 1), (TWO, 2), (TWO.assign(kwh=[None, 9]), 1)])
def test_a_schedule_customises_each_step(fleet, jobs, load, tmp_path):
    caps = {"0": 1.0, "1": 2.0, "2": 19.5}

    def customise(problem):
        assert problem.time == str(problem.step)
        problem.constrain(problem.p_kw("a") <= caps[problem.time], name="cap")

    options = {"ders": fleet, "steps": 3, "checkpoint": tmp_path / "checkpoint"}
    splitopf.schedule(feeder := load(house()), **options)
    result = splitopf.schedule(feeder, customise=customise, jobs=jobs, **options)
    assert list(result.setpoints.query("name == 'a'").p_kw[:2]) == pytest.approx([1, 2], abs=1e-4)
    assert list(result.binding.step) == [0, 1]


def test_a_function_that_cannot_travel_is_refused(load):
    lock = threading.Lock()
    with pytest.raises(splitopf.InputError, match="one job"):
        splitopf.schedule(load(house()), steps=2, jobs=2, customise=lambda _: lock.locked())


@pytest.mark.parametrize("model", ["ac", "socp", "linear"])
def test_own_constraint_and_objective(model, load):
    feeder = load(street())

    def budget(problem):
        problem.constrain(problem.total(problem.p_kw()), upper=3.0)
        problem.constrain(problem.q_kvar("far_240"), lower=0.0, upper=0.0)

    setpoints = splitopf.opf(
        feeder, ders="paper", model=model, customise=budget
    ).setpoints.set_index("name")
    assert setpoints.p_kw.sum() == pytest.approx(3, abs=1e-5)
    assert setpoints.q_kvar["far_240"] == pytest.approx(0, abs=1e-6)

    def target(problem):
        problem.objective = 1e4 * problem.sum_squares(problem.voltage_squared("far.1") - 0.98**2)

    result = splitopf.opf(feeder, ders="paper", model=model, customise=target)
    assert by_node(result).model_pu["far.1"] == pytest.approx(0.98, abs=1e-4)


def test_own_mistakes_get_a_clear_error(load):
    feeder = load(street())
    with pytest.raises(splitopf.InputError, match="Did you mean 'far_240'"):
        splitopf.opf(feeder, ders="paper", customise=lambda problem: problem.p_kw("far240"))
    with pytest.raises(splitopf.InputError, match="not convex"):
        splitopf.opf(
            feeder,
            ders="paper",
            model="linear",
            customise=lambda p: p.constrain(p.losses_kw, lower=1),
        )
    with pytest.raises(splitopf.SolveError, match="your own constraints"):
        splitopf.opf(feeder, ders="paper", customise=lambda p: p.constrain(p.p_kw(), lower=99))
