"""The public names, under both of the package's names."""

import subprocess
import sys

import pytest
from circuits import house

import harness
import splitopf

RELEASED = (
    "CompareResult EnvelopesResult Feeder InputError InspectResult LegsResult Limits OpfResult "
    "Problem Result ScheduleResult SolveError SplitOpfError UnsupportedError compare envelopes "
    "inspect legs load_feeder load_result opf schedule"
)


def test_both_names_give_the_same_objects():
    assert set(RELEASED.split()) <= set(harness.__all__)
    assert splitopf.__all__ == harness.__all__ == dir(splitopf)
    for name in harness.__all__:
        assert getattr(splitopf, name) is getattr(harness, name)
    assert not hasattr(splitopf, "studies")


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "splitopf", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "casadi", "cvxpy", "dss"}


@pytest.mark.parametrize("study", ["inspect", "compare", "opf", "schedule", "envelopes", "legs"])
def test_every_study_takes_the_limits_as_keywords(study, load):
    feeder, run = load(house()), getattr(splitopf, study)
    more = {"steps": 1} if study == "schedule" else {}
    limits = splitopf.Limits(vmin=0.9, vmax=1.02)
    result = run(feeder, limits=limits, vmin=0.99, primary_vmin=0.8, primary_vmax=1.2, **more)
    names = ("vmin", "vmax", "primary_vmin", "primary_vmax")
    assert [result.summary["options"][name] for name in names] == [0.99, 1.02, 0.8, 1.2]
    assert set(result.table("violations").limit_pu) == {0.99}
    with pytest.raises(splitopf.InputError, match="not a band"):
        run(feeder, vmax=0.9, **more)


def test_a_studys_type_hints_resolve():
    # In a process of its own, because a reference that one module resolved stays resolved.
    code = "import typing, splitopf; print(typing.get_type_hints(splitopf.schedule)['ders'])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "DataFrame" in done.stdout, done.stderr
