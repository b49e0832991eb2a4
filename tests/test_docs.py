"""The examples of the README, the manual and the docstrings run, and the manual covers the interface.

A page's `sh` and `python` blocks run in order in one directory. Its `console` blocks need a cluster or install things.
"""

import doctest
import os
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pmps
from pmps.cli.main import COMMANDS
from tests.catalogs import writers
from tests.launch import OPEN_MPI_PERMISSIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def write_stand_ins(directory):
    """For the simulation outputs that the page on catalogues names."""
    sample = writers.make_sample(12_000)
    sample.masses *= 1e12
    writers.write_gadget_hdf5(
        directory / "snapdir_004/snap_004", [{0: part, 1: part} for part in sample.split(2)], {1: 2e12}
    )
    writers.write_groups(directory / "fof_tab_010", [sample], [sample[:0]])
    (directory / "hlist_1.00000.list").write_text(writers.rockstar_text(sample))
    table = np.column_stack([np.arange(len(sample)), sample.positions * 1000 / writers.BOX, sample.masses])
    np.savetxt(directory / "galaxies.csv", table, delimiter=",")


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "catalogs.md":
        write_stand_ins(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment, namespace = {**os.environ, **OPEN_MPI_PERMISSIONS, "PATH": path}, {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE):
        assert language in ("sh", "python", "console", "toml", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)  # noqa: S102
        elif language == "sh":
            done = subprocess.run(["bash", "-euc", code], env=environment, capture_output=True, text=True, timeout=170)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_docstring_examples():
    modules = [found.name for found in pkgutil.walk_packages(pmps.__path__, "pmps.") if found.name != "pmps.__main__"]
    failed, attempted = np.sum([tuple(doctest.testmod(import_module(name))) for name in modules], axis=0)
    assert (failed, attempted > 10) == (0, True)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in (*pmps.__all__, *pmps.theory.__all__, *COMMANDS) if name not in reference] == []
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
