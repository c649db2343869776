import os

# As in the command: threads in the linear algebra only fight the other test process for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import itertools  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402

import pytest  # noqa: E402
from dials import FEEDER  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import harness  # noqa: E402
import harness.opendss  # noqa: E402  # before the referee loads the engine

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

pytest_plugins = ["browsing"]


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file in the test's folder."""
    numbers = itertools.count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}.dss")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    return lambda script, **options: harness.load_feeder(write(script), **options)


@pytest.fixture
def cli(tmp_path):
    """Run the command in the test's folder."""

    def cli(*arguments):
        command = [sys.executable, "-m", "harness", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return cli


@pytest.fixture(scope="session")
def public():
    """A public feeder's scripts, by its short name."""
    from experiments.public_feeders import feeders_folder, scripts_of

    if not feeders_folder().is_dir():
        pytest.skip(f"no public feeders at {feeders_folder()}; set SPLITOPF_FEEDERS")
    return scripts_of


@pytest.fixture
def variant(write):
    """The feeder with taps and capacitors, and some further commands."""
    return lambda *more: write("\n".join([f'redirect "{FEEDER}"', *more]))
