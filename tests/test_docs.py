"""Every command and Python example in the README and the manual, and every link."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from circuits import BUS12

ROOT = BUS12.parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# `make test` cannot run inside itself, and the others need other tools or take minutes.
DRY_RUN_ONLY = {"test", "lint", "wheel", "bench", "reproduce-public"}


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True) for line in lines]


def having(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", having("sh"))
def test_shell_examples(page, cli, write, tmp_path):
    shutil.copytree(ROOT / "dss_models", tmp_path / "dss_models")
    write(
        "redirect dss_models/bus12/Master.dss\nredirect dss_models/bus12/SolarStorage.dss\n",
        "Master.dss",
    )
    for name, content in re.findall(
        r"`([\w.]+)`:\n\n```(?:csv|dss)\n(.*?)```", page.read_text(encoding="utf-8"), re.S
    ):
        write(content, name)
    if page.name == "meters.md":  # its first example writes the export
        subprocess.run([sys.executable, "-c", blocks(page, "python")[0]], cwd=tmp_path, check=True)
    for program, *arguments in commands(page):
        if program == "splitopf":
            done = cli(*arguments)
            assert done.returncode == 0, (arguments, done.stdout, done.stderr)
        else:  # the next test runs make, and .ci/run installs the package
            assert program == "make" or [program, *arguments] == ["pip", "install", "."]


def test_make_targets_and_the_committed_results(tmp_path):
    def make(*arguments):
        # This environment stands in for the one that make would create.
        command = ["make", f"VENV={sys.prefix}", "-o", f"{sys.prefix}/.installed", *arguments]
        environment = os.environ | {"SPLITOPF_RESULTS": str(tmp_path), "MAKEFLAGS": ""}
        subprocess.run(command, cwd=ROOT, env=environment, check=True)

    named = {
        t
        for page in PAGES
        for t in re.findall(r"(?:^|`)make ([\w-]+)", page.read_text(encoding="utf-8"), re.M)
    }
    make("reproduce")
    tables = {file: file.read_bytes() for file in tmp_path.rglob("*.csv")}
    for target in sorted(named - {"reproduce"}):
        make(*["--dry-run"] * (target in DRY_RUN_ONLY), target)
    assert {file: file.read_bytes() for file in tables} == tables

    for name in ("accuracy.csv", "opf.csv", "tables/relaxation.csv", "tables/storage.csv"):
        fresh, committed = (pd.read_csv(folder / name) for folder in (tmp_path, ROOT / "results"))
        pd.testing.assert_frame_equal(fresh, committed, rtol=1e-3, atol=1e-4)
    readme = (tmp_path / "README.md").read_text(encoding="utf-8")
    figures = list((tmp_path / "figures").iterdir())
    assert len(figures) == 32
    assert all(f"(figures/{figure.name})" in readme for figure in figures)


@pytest.mark.parametrize("page", having("python"))
def test_python_examples(page, tmp_path):
    subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, check=True
    )


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "results" / "README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = target.partition("#")
        file = file or page.name
        assert (page.parent / file).exists(), target
        if anchor:
            headings = re.findall(
                "^#+ (.*)", (page.parent / file).read_text(encoding="utf-8"), re.M
            )
            assert anchor in {
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            }, target
